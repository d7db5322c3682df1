core_sources += files('budget.c', 'contention.c', 'demand.c', 'forecast.c', 'plan.c', 'sample.c')
