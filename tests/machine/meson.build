foreach name : ['speed', 'volume']
  test(name,
    executable('test-' + name, 'test-@0@.c'.format(name), dependencies: [core, cmocka]),
    env: test_env,
    suite: 'unit',
  )
endforeach
