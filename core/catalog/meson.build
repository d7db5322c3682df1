core_sources += files('catalog.c', 'footprint.c', 'learning.c', 'observation.c', 'version.c')
