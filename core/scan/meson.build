core_sources += files('launch.c', 'process.c', 'tracker.c')
