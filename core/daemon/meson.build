daemon_sources += files('daemon.c', 'main.c', 'options.c', 'process.c')
