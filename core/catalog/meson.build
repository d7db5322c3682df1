core_sources += files(
  'catalog.c', 'footprint.c', 'kinds.c', 'learning.c', 'observation.c', 'version.c',
)
