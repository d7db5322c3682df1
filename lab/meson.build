lab_sources = files(
  'logs/activitywatch.c', 'logs/anonymizer.c', 'logs/csv.c', 'logs/field.c', 'logs/generator.c',
  'logs/reader.c', 'logs/worded-date.c',
  'replay/feed-plain.c', 'replay/feed-recording.c', 'replay/pool.c', 'replay/replay-config.c',
  'replay/replay.c', 'replay/scoring.c',
  'report/chart.c', 'report/report-csv.c', 'report/report-html.c', 'report/report.c',
  'simulator/computer.c', 'simulator/waiting.c',
)

lab = declare_dependency(
  link_with: static_library('lab', lab_sources,
    include_directories: include_directories('..'),
    dependencies: [core, json_glib],
  ),
  include_directories: include_directories('..'),
  dependencies: [core, json_glib],
)
