core_sources += files(
  'bootstrap.c', 'cache.c', 'calibration.c', 'next-file.c', 'scorer.c', 'scorer-report.c',
  'scorer-state.c', 'simulation.c',
)
# The fuzzer needs these too.
replay_sources = files(
  'chart.c', 'computer.c', 'feed-plain.c', 'feed-recording.c', 'replay.c', 'replay-config.c',
  'pool.c', 'report.c', 'report-html.c', 'scorer-sums.c', 'waiting.c',
)
ctl_sources += replay_sources
ctl_sources += files('report-csv.c')
