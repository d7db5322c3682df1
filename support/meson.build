# Helpers that several plugins, or a plugin and the core, have in common.
support_lib = static_library('support',
  'command.c',
  'hostfs.c',
  'identity.c',
  'mounts.c',
  'procfs.c',
  'safeopen.c',
  'tasks.c',
  'usage.c',
  'view.c',
  dependencies: [api, glib, libm, threads],
  gnu_symbol_visibility: 'hidden',
  pic: true,
)
support = declare_dependency(
  link_with: support_lib,
  include_directories: include_directories('.'),
  dependencies: [api, glib, libm, threads],
)
