# Each folder sets plugin_sources, and may set plugin_deps, or clear plugin_buildable.
plugin_names = [
  # Scanners
  'procscan',
  'fanotify',
  'bpf',

  # Predictors
  'blend',
  'epcm',
  'markov',
  'naive',
  'onlaunch',
  'python',

  # Fetchers
  'readahead',
  'madvise',

  # Holders
  'mapping',
]

embed = find_program('embed.sh')
built_plugins = {}
foreach name : plugin_names
  if get_option(name).disabled()
    continue
  endif
  plugin_deps = []
  plugin_buildable = true
  subdir(name)
  if plugin_buildable
    built_plugins += {name: shared_module(name, plugin_sources,
      name_prefix: '',
      dependencies: [support, plugin_deps],
      include_directories: include_directories(name),
      gnu_symbol_visibility: 'hidden',
      # libltdl binds lazily. Sanitizer run-times are left for the host to provide.
      # A thread that is blocked on a disk can outlive its instance, so the code stays mapped.
      link_args: ['-Wl,-z,now', '-Wl,-z,nodelete'] + (get_option('b_sanitize') == 'none' ? ['-Wl,-z,defs'] : []),
      install: true,
      install_dir: plugin_dir,
    )}
  endif
endforeach
plugin_build_dir = meson.current_build_dir()
summary('Plugins', built_plugins.keys(), list_sep: ' ')
