core_sources += files('format.c', 'legacy.c', 'snapshot.c', 'store.c')
