build_config = configuration_data()
build_config.set_quoted('PRELOAD_VERSION', meson.project_version())
build_config.set_quoted('PLUGIN_DIR', plugin_dir)
build_config.set_quoted('SYSCONF_DIR', prefix / get_option('sysconfdir'))
build_config.set_quoted('DATA_DIR', prefix / get_option('datadir'))
build_config.set_quoted('LOCALSTATE_DIR', prefix / get_option('localstatedir'))
build_config.set_quoted('BUILT_PLUGINS', ' '.join(built_plugins.keys()))
build_config.set10('HAVE_SYSTEMD', systemd.found())
configure_file(output: 'build-config.h', configuration: build_config)

core_sources = files(
  'util/error.c', 'util/json.c', 'util/log.c', 'util/loop.c', 'util/rate-limit.c', 'util/section.c',
  'util/sort.c', 'util/text.c', 'util/thread.c',
  'loader/loader.c',
  'config/config.c', 'config/document.c', 'config/fields.c', 'config/instances.c',
  'config/keyfile-reader.c', 'config/load.c', 'config/print.c', 'config/reference.c',
  'config/rules.c', 'config/schema.c', 'config/settings.c', 'config/source.c', 'config/units.c',
  'config/value.c', 'config/yaml-reader.c',
  'catalog/catalog.c', 'catalog/choices.c', 'catalog/file-version.c', 'catalog/footprint.c',
  'catalog/groups.c', 'catalog/kinds.c', 'catalog/learning.c', 'catalog/moves.c',
  'catalog/observation.c', 'catalog/paths.c',
  'plan/demand.c', 'plan/forecast.c', 'plan/plan.c', 'plan/sample.c',
  'host/host.c', 'host/instance.c',
  'memory/budget.c', 'memory/governor.c',
  'machine/cpus.c', 'machine/disk.c', 'machine/filesystems.c', 'machine/installers.c',
  'machine/large-reads.c', 'machine/load.c', 'machine/memory.c', 'machine/reclaim-alarm.c',
  'machine/speed.c', 'machine/unpacking.c', 'machine/volume.c',
  'pipeline/forget.c', 'pipeline/next-version.c', 'pipeline/pipeline.c', 'pipeline/predictors.c',
  'pipeline/prune.c', 'pipeline/refusals.c',
  'scan/evidence.c', 'scan/menu.c', 'scan/origin.c', 'scan/places.c', 'scan/process.c',
  'scan/reports.c', 'scan/scanners.c', 'scan/start.c', 'scan/traced-launch.c', 'scan/tracker.c',
  'state/format.c', 'state/legacy.c', 'state/restore.c', 'state/snapshot.c', 'state/store.c',
  'trace/recorder.c', 'trace/recording-file.c', 'trace/row.c',
  'scoring/cache.c', 'scoring/calibration.c', 'scoring/comparison.c', 'scoring/coverage.c',
  'scoring/interval.c',
  'scoring/next-file.c', 'scoring/scorer-report.c', 'scoring/scorer-state.c', 'scoring/scorer.c',
  'fetch/access.c', 'fetch/engine.c', 'fetch/executor.c', 'fetch/ext4.c', 'fetch/job.c',
  'fetch/lookup.c', 'fetch/metadata.c', 'fetch/outcome.c', 'fetch/pacer.c', 'fetch/pagecache.c',
  'fetch/reading.c', 'fetch/replacement.c', 'fetch/scheduler.c', 'fetch/steps.c', 'fetch/workers.c',
  'hold/channel.c', 'hold/holdable.c', 'hold/offer.c', 'hold/service.c',
  'accounts/ledger.c', 'accounts/savings.c',
  'policy/catalog-jobs.c', 'policy/cold-cost.c', 'policy/holding.c', 'policy/launches.c',
  'policy/monitor.c', 'policy/policy.c', 'policy/prefetcher.c', 'policy/speculation.c',
  'versions/candidates.c', 'versions/changes.c', 'versions/folders.c', 'versions/refused.c',
  'versions/result.c', 'versions/survey.c', 'versions/updates.c',
  'profile/index.c', 'profile/library.c', 'profile/parse.c', 'profile/profile.c', 'profile/read.c',
  'profile/write.c',
  'server/apps.c', 'server/call.c', 'server/commands.c', 'server/file-names.c', 'server/profiles.c',
  'server/protocol.c', 'server/server.c', 'server/user-commands.c',
)

core_deps = [support, yaml, ltdl, libdl, threads]
core_lib = static_library('core', core_sources, dependencies: core_deps)
core = declare_dependency(
  link_with: core_lib,
  include_directories: include_directories('.'),
  dependencies: core_deps,
)
