core_sources += files('access.c', 'crew.c', 'dispatch.c', 'engine.c', 'job.c', 'ledger.c', 'pacer.c', 'residency.c', 'schedule.c', 'survey.c')
