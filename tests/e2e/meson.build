# Sanitizers would add their own files and threads to every launch.
executable('actor', 'helpers/actor.c', override_options: ['b_sanitize=none'])
shared_module('clockshift', 'helpers/clockshift.c', override_options: ['b_sanitize=none'])
shared_module('untracestop', 'helpers/untracestop.c', override_options: ['b_sanitize=none'])

test('e2e', find_program('run'),
  args: meson.project_build_root(),
  is_parallel: false,
  suite: 'e2e',
  timeout: 900,
)
