core_sources += files('profiles.c', 'wishes.c', 'protocol.c')
daemon_sources += files('allowances.c', 'apps.c', 'call.c', 'commands.c', 'server.c')
