build_config = configuration_data()
build_config.set_quoted('PRELOAD_VERSION', meson.project_version())
build_config.set_quoted('PLUGIN_DIR', plugin_dir)
build_config.set_quoted('SYSCONF_DIR', prefix / get_option('sysconfdir'))
build_config.set_quoted('DATA_DIR', prefix / get_option('datadir'))
build_config.set_quoted('LOCALSTATE_DIR', prefix / get_option('localstatedir'))
build_config.set_quoted('BUILT_PLUGINS', ' '.join(built_plugins.keys()))
build_config.set10('HAVE_SYSTEMD', systemd.found())
configure_file(output: 'build-config.h', configuration: build_config)

# Each folder adds to these: what the programs share, and what only one of them needs.
core_sources = []
daemon_sources = []
ctl_sources = []
boot_sources = []
subdir('util')
subdir('record')
subdir('loader')
subdir('plugin')
subdir('config')
subdir('machine')
subdir('scan')
subdir('catalog')
subdir('predict')
subdir('plan')
subdir('holder')
subdir('fetch')
subdir('update')
subdir('profile')
subdir('state')
subdir('trace')
subdir('lab')
subdir('control')
subdir('daemon')
subdir('ctl')
subdir('boot')

core_deps = [support, yaml, ltdl, libdl, threads]
core = declare_dependency(
  link_with: static_library('core', core_sources, dependencies: core_deps),
  include_directories: include_directories('.'),
  dependencies: core_deps,
)

preload = executable('preload', daemon_sources,
  dependencies: [core, systemd],
  install: true,
  install_dir: get_option('sbindir'),
)
preload_boot = executable('preload-boot', boot_sources,
  dependencies: core,
  install: true,
  install_dir: get_option('sbindir'),
)
preloadctl = executable('preloadctl', ctl_sources,
  dependencies: [core, json_glib],
  install: true,
)
