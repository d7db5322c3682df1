core_sources += files('forget.c', 'pipeline.c', 'predictors.c', 'refusals.c', 'update.c')
