core_sources += files('host.c', 'instance.c', 'loader.c')
