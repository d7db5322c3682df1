sysconf_dir = prefix / get_option('sysconfdir')
data_dir = prefix / get_option('datadir')

sample_config = meson.project_source_root() / 'preload.yaml'
install_data(sample_config, install_dir: data_dir / 'preload')
meson.add_install_script('install-config.sh', sample_config, sysconf_dir)
