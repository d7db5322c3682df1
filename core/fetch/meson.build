core_sources += files('access.c', 'crew.c', 'dispatch.c', 'engine.c', 'job.c', 'ledger.c', 'pacer.c', 'reply.c', 'request.c', 'residency.c', 'schedule.c', 'speculate.c', 'survey.c', 'transfer.c')
