sysconf_dir = prefix / get_option('sysconfdir')
data_dir = prefix / get_option('datadir')
localstate_dir = prefix / get_option('localstatedir')

sample_config = meson.project_source_root() / 'preload.yaml'
install_data(sample_config, install_dir: data_dir / 'preload')
meson.add_install_script('install-config.sh', sample_config, sysconf_dir)
install_emptydir(data_dir / 'preload' / 'profiles', sysconf_dir / 'preload' / 'profiles')

built_plugin_targets = []
foreach name, target : built_plugins
  built_plugin_targets += target
endforeach

if meson.can_run_host_binaries()
  custom_target('preload.schema.json',
    output: 'preload.schema.json',
    command: [preload, '--plugin-dir', plugin_build_dir, '--print-schema'],
    depends: built_plugin_targets,
    capture: true,
    install: true,
    install_dir: data_dir / 'preload',
  )
endif

install_data('completions/preload.bash', 'completions/preload.bash',
  rename: ['preloadctl', 'preload'],
  install_dir: data_dir / 'bash-completion' / 'completions',
)
install_data('completions/_preload', install_dir: data_dir / 'zsh' / 'site-functions')
install_data('completions/preloadctl.fish', 'completions/preload.fish',
  install_dir: data_dir / 'fish' / 'vendor_completions.d',
)

paths = {
  'BIN_DIR': prefix / get_option('bindir'),
  'SBIN_DIR': prefix / get_option('sbindir'),
  'DATA_DIR': data_dir,
  'PLUGIN_DIR': plugin_dir,
  'SYSCONF_DIR': sysconf_dir,
  'LOCALSTATE_DIR': localstate_dir,
}
subdir('man')
# Without libsystemd the daemon cannot say that it is ready.
if systemd.found()
  subdir('systemd')
endif
