core_sources += files(
  'changes.c', 'folders.c', 'result.c', 'rivals.c', 'survey.c', 'updates.c',
)
