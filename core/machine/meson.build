core_sources += files('device.c', 'filesystems.c', 'load.c', 'memory.c', 'procfile.c')
