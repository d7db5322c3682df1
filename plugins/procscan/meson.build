plugin_sources = files('pids.c', 'pagemap.c', 'procscan.c', 'sample.c')
