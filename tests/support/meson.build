executable('scanhost', 'scanhost.c', dependencies: [support, libdl])

foreach name : ['command', 'hostfs', 'pagemap', 'procfs']
  test(name,
    executable('test-' + name, 'test-@0@.c'.format(name), dependencies: [support, cmocka]),
    env: test_env,
    suite: 'unit',
  )
endforeach
