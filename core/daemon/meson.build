daemon_sources += files('daemon.c', 'hold.c', 'main.c', 'options.c', 'process.c')
