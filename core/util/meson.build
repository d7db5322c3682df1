core_sources += files('error.c', 'json.c', 'log.c', 'sort.c', 'text.c', 'trust.c')
