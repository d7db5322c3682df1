ctl_sources += files('client.c', 'doctor.c', 'history.c', 'main.c', 'measure.c', 'metrics.c', 'naming.c', 'show.c', 'stopwatch.c', 'table.c')
ctl_sources += files('activitywatch.c', 'lab-feed.c', 'lab-replay.c', 'lab-report.c', 'lab-shared.c', 'lab-traces.c')
ctl_sources += files('profile.c', 'profile-daemon.c', 'profile-record.c', 'profile-warm.c')
