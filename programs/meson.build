subdir('commands')

# Recording and warming profiles, with no daemon.
profiling_sources = files(
  'profiling/calls.c', 'profiling/recording.c', 'profiling/sharing.c', 'profiling/tracer.c',
  'profiling/warm.c',
)
profiling = declare_dependency(
  link_with: static_library('profiling', profiling_sources,
    include_directories: include_directories('..'),
    dependencies: core,
  ),
  include_directories: include_directories('..'),
  dependencies: core,
)

daemon_sources = files(
  'preload/appimage-reader.c', 'preload/appimages.c',
  'preload/clock.c', 'preload/configure.c', 'preload/cycle.c', 'preload/daemon.c',
  'preload/inspection.c', 'preload/io.c', 'preload/main.c', 'preload/options.c', 'preload/pause.c',
  'preload/process.c', 'preload/requests.c', 'preload/saving.c', 'preload/status.c',
  'preload/world.c',
)
preload = executable('preload', daemon_sources, command_line['preload'],
  include_directories: include_directories('..'),
  dependencies: [core, systemd],
  install: true,
  install_dir: get_option('sbindir'),
)

boot_sources = files(
  'preload-boot/main.c', 'preload-boot/opens.c', 'preload-boot/pages.c', 'preload-boot/watch.c',
)
executable('preload-boot', boot_sources, command_line['preload-boot'],
  dependencies: profiling,
  install: true,
  install_dir: get_option('sbindir'),
)

ctl_sources = files(
  'preloadctl/client.c', 'preloadctl/doctor.c', 'preloadctl/history.c', 'preloadctl/lab-feed.c',
  'preloadctl/lab-replay.c', 'preloadctl/lab-traces.c', 'preloadctl/main.c', 'preloadctl/measure.c',
  'preloadctl/metrics.c', 'preloadctl/naming.c', 'preloadctl/profile-daemon.c',
  'preloadctl/profile-file.c', 'preloadctl/profile-record.c', 'preloadctl/profile-warm.c',
  'preloadctl/show.c', 'preloadctl/stopwatch.c', 'preloadctl/subcommand.c',
)
executable('preloadctl', ctl_sources, command_line['preloadctl'],
  dependencies: [lab, profiling],
  install: true,
)
