core_sources += files('error.c', 'json.c', 'log.c', 'loop.c', 'sort.c', 'text.c', 'thread.c')
