/* The pipeline's whole model as sections, and back. */
#pragma once

#include "pipeline/pipeline.h"

/* name -> Section. Names that begin with "core:" are ours, and the rest are predictors'. */
GHashTable *snapshot_take(Pipeline *pipeline);

/* Fills an empty pipeline, before pipeline_configure(). It moves the sections to the pipeline, and
 * returns how many records made no sense, or named an app or a file whose own record is lost. */
guint snapshot_restore(Pipeline *pipeline, GHashTable *sections);
