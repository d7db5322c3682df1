lab_sources = files(
  'formats/csv.c', 'formats/field.c', 'formats/reply.c', 'formats/worded-date.c',
  'logs/activitywatch.c', 'logs/anonymizer.c', 'logs/generator.c', 'logs/header.c',
  'logs/reader.c',
  'replay/cycle.c', 'replay/feed-plain.c', 'replay/feed-recording.c', 'replay/launch-rows.c',
  'replay/pool.c', 'replay/replay-config.c', 'replay/replay.c', 'replay/sum.c',
  'report/chart.c', 'report/report-csv.c', 'report/report-html.c', 'report/report.c',
  'report/table.c',
  'simulator/computer.c', 'simulator/disk-reads.c', 'simulator/ram.c', 'simulator/waiting.c',
)

lab = declare_dependency(
  link_with: static_library('lab', lab_sources,
    include_directories: include_directories('..'),
    dependencies: [core, json_glib],
  ),
  include_directories: include_directories('..'),
  dependencies: [core, json_glib],
)
