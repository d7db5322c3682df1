# FOLDER/NAME is FOLDER/test-NAME.c.
foreach path : ['logs/reader']
  name = path.replace('/', '-')
  test(name,
    executable('test-' + name, path.replace('/', '/test-') + '.c', dependencies: [lab, unit]),
    env: test_env,
    suite: 'unit',
  )
endforeach
