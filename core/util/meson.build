core_sources += files('error.c', 'json.c', 'log.c', 'text.c', 'trust.c')
