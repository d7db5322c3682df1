core_sources += files(
  'disk.c',
  'filesystems.c',
  'load.c',
  'memory.c',
  'procfile.c',
  'speed.c',
  'volume.c',
)
