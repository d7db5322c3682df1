core_sources += files('format.c', 'legacy.c', 'section.c', 'snapshot.c', 'store.c')
