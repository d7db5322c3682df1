executable('scanhost', 'scanhost.c', dependencies: [support, libdl])

foreach name, sources : {
  'command': [],
  'hostfs': [],
  'pagemap': files('../../plugins/procscan/pagemap.c'),
  'procfs': [],
}
  test(name,
    executable('test-' + name, 'test-@0@.c'.format(name), sources,
      include_directories: include_directories('../../plugins/procscan'),
      dependencies: [support, cmocka],
    ),
    env: test_env,
    suite: 'unit',
  )
endforeach
