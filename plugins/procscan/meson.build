plugin_sources = files('pids.c', 'procscan.c')
