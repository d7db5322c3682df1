core_sources += files(
  'access.c', 'executor.c', 'ext4.c', 'footprints.c', 'job.c', 'launches.c', 'ledger.c', 'lookup.c',
  'metadata.c', 'monitor.c', 'pacer.c', 'pagecache.c', 'prefetcher.c', 'reading.c', 'replacement.c',
  'scheduler.c', 'speculation.c', 'steps.c', 'workers.c',
)
