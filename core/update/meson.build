core_sources += files('folders.c', 'rivals.c', 'stem.c', 'survey.c', 'updates.c')
