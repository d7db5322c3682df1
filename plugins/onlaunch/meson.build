plugin_sources = files('onlaunch.c')
