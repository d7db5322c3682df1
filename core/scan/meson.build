core_sources += files(
  'evidence.c', 'launch.c', 'process.c', 'reports.c', 'scanners.c', 'start.c',
  'tracker.c',
)
