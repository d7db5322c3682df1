core_sources += files('profiles.c', 'protocol.c')
daemon_sources += files('apps.c', 'commands.c', 'server.c')
