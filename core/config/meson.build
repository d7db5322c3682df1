core_sources += files(
  'config.c', 'document.c', 'fields.c', 'instances.c', 'keyfile-reader.c', 'load.c', 'print.c', 'reference.c',
  'rules.c', 'schema.c', 'settings.c', 'source.c', 'units.c', 'value.c', 'yaml-reader.c',
)
