core_sources += files(
  'anonymizer.c', 'csv.c', 'field.c', 'generator.c', 'reader.c', 'recorder.c', 'row.c', 'sink.c',
  'worded-date.c',
)
