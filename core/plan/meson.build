core_sources += files('forecast.c', 'plan.c')
