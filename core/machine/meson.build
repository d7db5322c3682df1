core_sources += files(
  'disk.c',
  'filesystems.c',
  'load.c',
  'memory.c',
  'readers.c',
  'speed.c',
  'volume.c',
)
