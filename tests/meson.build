cmocka = dependency('cmocka', required: get_option('tests'))
if not cmocka.found()
  subdir_done()
endif

test_env = environment({
  'PRELOAD_BUILD_DIR': meson.project_build_root(),
  'PRELOAD_PLUGIN_DIR': plugin_build_dir,
  'G_DEBUG': 'fatal-criticals',
  'G_SLICE': 'always-malloc',
})

# Each folder mirrors the source tree, and registers its own tests.
subdir('config')
subdir('core')
subdir('machine')
subdir('plugins')
subdir('lab')
subdir('trace')
subdir('state')
subdir('loader')
subdir('formats/release-1.0.0')

subdir('support')
subdir('fuzz')
subdir('e2e')
