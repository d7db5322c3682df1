plugin_sources = files('execs.c', 'fanotify.c', 'marks.c', 'mutes.c')
