core_sources += files(
  'device.c',
  'disk.c',
  'filesystems.c',
  'load.c',
  'memory.c',
  'procfile.c',
  'speed.c',
  'volume.c',
)
