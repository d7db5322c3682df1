plugin_sources = files('readahead.c')
