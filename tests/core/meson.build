subdir('config')

# FOLDER/NAME is FOLDER/test-NAME.c.
core_tests = [
  'catalog/footprint', 'catalog/file-version',
  'fetch/engine', 'fetch/scheduler', 'fetch/workers',
  'machine/speed', 'machine/unpacking', 'machine/volume',
  'memory/budget', 'memory/governor',
  'plan/plan',
  'policy/day', 'policy/holding', 'policy/launches', 'policy/monitor', 'policy/speculation',
  'scan/tracker',
  'scoring/interval', 'scoring/cache',
  'state/format', 'state/legacy',
  'trace/recorder',
  'util/rate-limit',
]
if 'naive' in built_plugins
  core_tests += 'scoring/scorer'
endif

# The tests of policy run it on a simulated computer.
scene = declare_dependency(
  link_with: static_library('scene', 'policy/scene.c', dependencies: [lab, unit]),
)

foreach path : core_tests
  name = path.replace('/', '-')
  test(name,
    executable('test-' + name, path.replace('/', '/test-') + '.c',
      c_args: '-DSEED_DIR="@0@"'.format(meson.project_source_root() / 'tests/fuzz/seeds/legacy'),
      dependencies: [scene, lab, unit],
    ),
    depends: built_plugins.get('naive', []),
    env: test_env,
    suite: path in ['fetch/engine', 'fetch/workers'] ? ['unit', 'threads'] : 'unit',
  )
endforeach
