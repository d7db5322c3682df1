foreach name, suites : {
  'budget': [], 'workers': ['threads'], 'footprint': [], 'plan': [], 'tracker': [],
  'monitor': [], 'scheduler': [], 'version': [], 'contention': [], 'stem': [],
}
  test(name,
    executable('test-' + name, 'test-@0@.c'.format(name), dependencies: [core, cmocka]),
    env: test_env,
    suite: ['unit'] + suites,
  )
endforeach
