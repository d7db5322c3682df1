python = dependency('python3-embed', version: '>= 3.9', required: get_option('python'),
  include_type: 'system',
)
plugin_buildable = python.found()
if not plugin_buildable
  subdir_done()
endif

adapter = custom_target('adapter.c',
  input: 'adapter.py',
  output: 'adapter.c',
  command: [embed, '@INPUT@', 'adapter_source'],
  capture: true,
)
interpreter = python.get_variable(pkgconfig: 'exec_prefix') / 'bin' / 'python' + python.version()
plugin_sources = [files('python.c'), adapter]
plugin_deps = [
  python, libdl, declare_dependency(compile_args: '-DPYTHON_PROGRAM="@0@"'.format(interpreter)),
]
