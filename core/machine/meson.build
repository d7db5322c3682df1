core_sources += files(
  'disk.c',
  'filesystems.c',
  'installers.c',
  'load.c',
  'memory.c',
  'readers.c',
  'reclaim-alarm.c',
  'speed.c',
  'volume.c',
)
