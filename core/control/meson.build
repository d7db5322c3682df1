core_sources += files('protocol.c')
daemon_sources += files('apps.c', 'commands.c', 'server.c')
