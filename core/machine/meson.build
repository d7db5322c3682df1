core_sources += files(
  'disk.c',
  'filesystems.c',
  'installers.c',
  'load.c',
  'memory.c',
  'readers.c',
  'speed.c',
  'volume.c',
)
