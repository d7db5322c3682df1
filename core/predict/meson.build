core_sources += files('forget.c', 'pipeline.c', 'predictors.c', 'update.c')
