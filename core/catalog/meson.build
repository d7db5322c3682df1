core_sources += files(
  'catalog.c', 'footprint.c', 'kinds.c', 'learning.c', 'moves.c', 'observation.c',
  'version.c',
)
