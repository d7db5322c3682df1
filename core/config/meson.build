core_sources += files(
  'config.c', 'document.c', 'fields.c', 'instances.c', 'keyfile-reader.c', 'load.c', 'print.c', 'reference.c',
  'schema.c', 'settings.c', 'source.c', 'value.c', 'yaml-reader.c',
)
