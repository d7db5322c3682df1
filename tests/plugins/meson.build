predictor_host = static_library('predictor-host', 'fakehost.c', dependencies: [support, cmocka, libdl])

foreach name, needs : {
  'blend': ['blend', 'naive'],
  'epcm': ['epcm'],
  'markov': ['markov'],
  'naive': ['naive'],
  'onlaunch': ['onlaunch'],
  'predictor-properties': ['blend', 'epcm', 'markov', 'naive'],
}
  needed = []
  foreach plugin : needs
    needed += built_plugins.get(plugin, [])
  endforeach
  if needed.length() == needs.length()
    test(name,
      executable('test-' + name, 'test-@0@.c'.format(name),
        link_with: predictor_host,
        dependencies: [support, cmocka],
      ),
      depends: needed,
      env: test_env,
      suite: 'unit',
      timeout: 120,
    )
  endif
endforeach
