core_sources += files('launch.c', 'process.c', 'reports.c', 'scanners.c', 'tracker.c')
