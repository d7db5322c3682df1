subdir('config')

# FOLDER/NAME is FOLDER/test-NAME.c.
core_tests = [
  'catalog/footprint', 'catalog/file-version',
  'fetch/scheduler', 'fetch/workers',
  'machine/speed', 'machine/volume',
  'memory/budget', 'memory/contention',
  'plan/plan',
  'policy/monitor',
  'scan/tracker',
  'scoring/bootstrap', 'scoring/cache',
  'state/format', 'state/legacy',
  'trace/recorder',
  'util/rate-limit',
]
if 'naive' in built_plugins
  core_tests += 'scoring/scorer'
endif

foreach path : core_tests
  name = path.replace('/', '-')
  test(name,
    executable('test-' + name, path.replace('/', '/test-') + '.c',
      c_args: '-DSEED_DIR="@0@"'.format(meson.project_source_root() / 'tests/fuzz/seeds/legacy'),
      dependencies: [lab, unit],
    ),
    depends: built_plugins.get('naive', []),
    env: test_env,
    suite: path == 'fetch/workers' ? ['unit', 'threads'] : 'unit',
  )
endforeach
