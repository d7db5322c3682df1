core_sources += files(
  'disk.c',
  'filesystems.c',
  'load.c',
  'memory.c',
  'speed.c',
  'volume.c',
)
