core_sources += files(
  'changes.c', 'folders.c', 'result.c', 'rivals.c', 'stem.c', 'survey.c', 'updates.c',
)
