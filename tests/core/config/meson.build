config_test_plugins = []
foreach name, kind : {'knobs': 'predictor', 'puller': 'fetcher'}
  config_test_plugins += shared_module(name, 'knobs.c',
    name_prefix: '',
    c_args: ['-DNAME="@0@"'.format(name), '-DKIND=PRELOAD_' + kind.to_upper(), '-DVTABLE=' + kind],
    dependencies: api,
  )
endforeach
config_test_plugin_dir = '-DTEST_PLUGIN_DIR="@0@"'.format(meson.current_build_dir())

test('config',
  executable('test-config', 'test-config.c',
    c_args: config_test_plugin_dir,
    dependencies: [core, cmocka],
  ),
  depends: config_test_plugins,
  env: test_env,
  suite: 'unit',
)
