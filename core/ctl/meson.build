ctl_sources += files('client.c', 'doctor.c', 'main.c', 'measure.c', 'metrics.c', 'show.c', 'stopwatch.c', 'table.c')
