daemon_sources += files(
  'clock.c', 'configure.c', 'cycle.c', 'daemon.c', 'hold.c', 'main.c', 'options.c', 'process.c',
  'requests.c', 'saving.c', 'status.c',
)
