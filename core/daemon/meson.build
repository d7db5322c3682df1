daemon_sources += files(
  'cycle.c', 'daemon.c', 'hold.c', 'main.c', 'options.c', 'process.c', 'requests.c', 'saving.c',
  'status.c',
)
