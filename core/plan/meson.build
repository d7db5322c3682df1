core_sources += files('budget.c', 'forecast.c', 'plan.c', 'sample.c')
