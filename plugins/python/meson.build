adapter = custom_target('adapter.c',
  input: 'adapter.py',
  output: 'adapter.c',
  command: [embed, '@INPUT@', 'adapter_source'],
  capture: true,
)
plugin_sources = [files('process.c', 'python.c'), adapter]
