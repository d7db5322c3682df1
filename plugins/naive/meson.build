plugin_sources = files('naive.c')
