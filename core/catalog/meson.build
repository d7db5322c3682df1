core_sources += files('catalog.c', 'footprint.c', 'observation.c')
