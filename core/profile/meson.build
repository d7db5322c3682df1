core_sources += files(
  'calls.c', 'index.c', 'library.c', 'parse.c', 'profile.c', 'read.c', 'recording.c', 'sharing.c', 'tracer.c',
  'warm.c', 'write.c',
)
