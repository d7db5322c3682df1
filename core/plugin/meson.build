core_sources += files('host.c', 'instance.c')
