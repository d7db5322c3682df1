plugin_sources = files('madvise.c')
