# fuzz_NAME.c, with seeds in seeds/NAME/ -> what it needs beside the core library.
fuzz_targets = {
  'proc': [],
  'machine': [],
  'legacy': [],
  'control': [],
  'profile': [],
  'state': declare_dependency(compile_args: '-DPLUGIN_BUILD_DIR="@0@"'.format(plugin_build_dir)),
  'config': declare_dependency(compile_args: config_test_plugin_dir),
  'trace': declare_dependency(
    compile_args: '-DPLUGIN_BUILD_DIR="@0@"'.format(plugin_build_dir),
    dependencies: lab,
  ),
}

built_plugin_targets = []
foreach name, plugin : built_plugins
  built_plugin_targets += plugin
endforeach

# scripts/fuzz links them to libFuzzer. In other builds each only replays its seeds, as a test.
foreach name, needs : fuzz_targets
  target = executable('fuzz_' + name, 'fuzz_@0@.c'.format(name),
    get_option('fuzz') ? [] : 'replay-seeds.c',
    c_args: '-Wno-missing-prototypes',
    link_args: get_option('fuzz') ? '-fsanitize=fuzzer' : [],
    link_depends: {'config': config_test_plugins, 'state': built_plugin_targets}.get(name, []),
    dependencies: [core, needs],
  )
  if not get_option('fuzz')
    test('seeds-' + name, target,
      args: meson.current_source_dir() / 'seeds' / name,
      env: test_env,
      suite: 'unit',
    )
  endif
endforeach
