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

unit = declare_dependency(include_directories: include_directories('.'), dependencies: cmocka)

# These mirror the source tree.
subdir('core')
subdir('lab')
subdir('plugins')
subdir('support')

subdir('faulty-plugins')
subdir('formats/release-1.0.0')
subdir('formats/release-1.1.0')
subdir('fuzz')
subdir('e2e')
