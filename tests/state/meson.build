test('state-format',
  executable('test-state-format', 'test-format.c', dependencies: [core, cmocka]),
  env: test_env,
  suite: 'unit',
)
