daemon_sources += files(
  'clock.c', 'configure.c', 'cycle.c', 'daemon.c', 'main.c', 'memory-watch.c',
  'options.c', 'pause.c', 'process.c', 'requests.c', 'saving.c', 'status.c',
)
