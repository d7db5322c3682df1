core_sources += files(
  'access.c', 'cold-cost.c', 'executor.c', 'ext4.c', 'footprints.c', 'holdable.c', 'holding.c',
  'job.c', 'launches.c', 'ledger.c', 'lookup.c', 'metadata.c', 'monitor.c', 'offer.c', 'pacer.c',
  'pagecache.c', 'prefetcher.c', 'reading.c', 'replacement.c', 'savings.c', 'scheduler.c',
  'speculation.c', 'steps.c', 'workers.c',
)
