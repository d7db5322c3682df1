core_sources += files(
  'bootstrap.c', 'cache.c', 'calibration.c', 'next-file.c', 'scorer.c', 'scorer-report.c',
  'scorer-state.c', 'simulation.c',
)
ctl_sources += files(
  'chart.c', 'command.c', 'feed-plain.c', 'feed-recording.c', 'replay.c', 'replay-command.c',
  'replay-config.c', 'report.c', 'report-csv.c', 'report-html.c', 'report-text.c',
  'trace-commands.c',
)
