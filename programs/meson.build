subdir('commands')

# Recording and warming profiles, with no daemon.
profiling_sources = files(
  'profiling/calls.c', 'profiling/fit.c', 'profiling/recording.c', 'profiling/sharing.c',
  'profiling/tracer.c', 'profiling/trees.c', 'profiling/warm.c',
)
librt = cc.find_library('rt', required: false)
profiling_lib = static_library('profiling', profiling_sources,
  include_directories: include_directories('..'),
  dependencies: core,
)
profiling = declare_dependency(
  link_with: profiling_lib,
  include_directories: include_directories('..'),
  dependencies: [core, librt],
)

daemon_sources = files(
  'preload/appimage-reader.c', 'preload/appimages.c', 'preload/choice-watch.c', 'preload/clock.c',
  'preload/configure.c', 'preload/cycle.c', 'preload/daemon.c', 'preload/inspection.c',
  'preload/io.c', 'preload/main.c', 'preload/naming.c', 'preload/options.c', 'preload/pause.c',
  'preload/process.c', 'preload/requests.c', 'preload/saving.c', 'preload/status.c',
  'preload/trial-arm.c', 'preload/world.c',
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

run_sources = files(
  'preload-run/helper.c', 'preload-run/learning.c', 'preload-run/main.c', 'preload-run/store.c',
)
# The option decides which of the two is installed. `ninja programs/static-preload-run` builds that one anyway.
is_static = get_option('static-run')
executable(is_static ? 'shared-preload-run' : 'preload-run', run_sources, command_line['preload-run'],
  dependencies: profiling,
  link_args: '-Wl,--gc-sections',
  build_by_default: not is_static,
  install: not is_static,
)
# By their paths, since link_with would add the shared libraries that other parts of them need.
archives = [profiling_lib, core_lib, support_lib]
static_args = []
foreach archive : archives
  static_args += archive.full_path()
endforeach
# GLib's string functions refer to its tables for normalizing Unicode, 170 kB in all. We
# call none that use them.
foreach name : ['g_str_to_ascii', 'g_unichar_combining_class', 'g_unichar_fully_decompose',
  'g_utf8_normalize', '_g_utf8_normalize_wc']
  static_args += '-Wl,--wrap=@0@,--defsym=__wrap_@0@=abort'.format(name)
endforeach
static_glib = run_command(find_program('pkg-config', 'pkgconf'), '--static', '--libs', 'glib-2.0',
  check: false,
).stdout().split()
executable(is_static ? 'preload-run' : 'static-preload-run', run_sources, command_line['preload-run'],
  c_args: cc.has_header_symbol('nss.h', '__nss_configure_lookup') ? ['-DIS_STATIC_GLIBC'] : [],
  dependencies: profiling.partial_dependency(compile_args: true, includes: true),
  link_args: ['-static', '-s', '-Wl,--gc-sections', static_args, static_glib, '-lrt'],
  link_depends: archives,
  build_by_default: is_static,
  install: is_static,
)

ctl_sources = files(
  'preloadctl/client.c', 'preloadctl/doctor.c', 'preloadctl/history.c', 'preloadctl/lab-feed.c',
  'preloadctl/lab-replay.c', 'preloadctl/lab-traces.c', 'preloadctl/main.c', 'preloadctl/measure.c',
  'preloadctl/measure-arms.c',
  'preloadctl/metrics.c', 'preloadctl/naming.c', 'preloadctl/profile-daemon.c',
  'preloadctl/profile-file.c', 'preloadctl/profile-record.c', 'preloadctl/profile-warm.c',
  'preloadctl/show-apps.c', 'preloadctl/show.c', 'preloadctl/stopwatch.c',
  'preloadctl/subcommand.c',
)
executable('preloadctl', ctl_sources, command_line['preloadctl'],
  dependencies: [lab, profiling],
  install: true,
)
