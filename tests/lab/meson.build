foreach name : ['bootstrap', 'cache', 'scorer']
  if name == 'scorer' and 'naive' not in built_plugins
    continue
  endif
  test('lab-' + name,
    executable('test-' + name, 'test-@0@.c'.format(name), dependencies: [core, cmocka, json_glib]),
    depends: built_plugins.get('naive', []),
    env: test_env,
    suite: 'unit',
  )
endforeach
