core_sources += files('section.c')
