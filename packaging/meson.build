sample_config = meson.project_source_root() / 'preload.yaml'
install_data(sample_config, install_dir: data_dir / 'preload')
meson.add_install_script('install-config.sh', sample_config, sysconf_dir)
meson.add_dist_script('fill-in.sh')
install_emptydir(data_dir / 'preload' / 'profiles')
install_emptydir(sysconf_dir / 'preload' / 'profiles')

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

subdir('completions')
subdir('man')
# Without libsystemd the daemon cannot say that it is ready.
if systemd.found()
  subdir('systemd')
endif
