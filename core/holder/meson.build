core_sources += files('channel.c', 'service.c')
