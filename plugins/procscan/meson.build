plugin_sources = files('census.c', 'pagemap.c', 'procscan.c')
