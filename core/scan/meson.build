core_sources += files('launch.c', 'process.c', 'scanners.c', 'tracker.c')
