core_sources += files(
  'catalog.c', 'footprint.c', 'kinds.c', 'learning.c', 'moves.c', 'paths.c', 'observation.c',
  'version.c',
)
