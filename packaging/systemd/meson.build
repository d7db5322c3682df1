# systemd makes the state folder only under /var/lib.
if localstate_dir == '/var'
  state_access = 'StateDirectory=preload\nStateDirectoryMode=0700'
else
  state_dir = localstate_dir / 'lib' / 'preload'
  state_access = 'ExecStartPre=+mkdir -p -m 0700 @0@\nReadWritePaths=-@0@'.format(state_dir)
endif

configure_file(
  input: 'preload.service.in',
  output: 'preload.service',
  configuration: paths + {'STATE_ACCESS': state_access},
  install_dir: prefix / get_option('unitdir'),
)
configure_file(
  input: 'preload-boot.service.in',
  output: 'preload-boot.service',
  configuration: paths,
  install_dir: prefix / get_option('unitdir'),
)
install_data(
  configure_file(input: 'preload-user.service.in', output: '@BASENAME@', configuration: paths),
  rename: 'preload.service',
  install_dir: prefix / 'lib' / 'systemd' / 'user',
)
