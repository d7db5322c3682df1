plugin_sources = files('mapping.c', 'region.c')
