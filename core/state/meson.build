core_sources += files('format.c', 'legacy.c', 'restore.c', 'snapshot.c', 'store.c')
