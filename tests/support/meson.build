executable('scanhost', 'scanhost.c', dependencies: [support, libdl])

foreach name : ['command', 'hostfs', 'pagemap', 'procfs', 'stem']
  test(name,
    executable('test-' + name, 'test-@0@.c'.format(name), dependencies: [support, unit]),
    env: test_env,
    suite: 'unit',
  )
endforeach
