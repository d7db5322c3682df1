/* Imports the state file of preload 0.6.4: its apps, their maps, and its Markov chains. Only the
 * main thread uses it. */
#pragma once

#include "pipeline/pipeline.h"

gboolean legacy_detect(const char *text);

/* Fills an empty pipeline, before pipeline_configure(). The text, which must end in a NUL after
 * `length` bytes, is cut up in place. Lines that cannot be used are counted in `damaged`, and cost
 * nothing else. Fails only past a limit, and then leaves the pipeline empty. */
gboolean legacy_import(Pipeline *pipeline, char *text, gsize length, guint *damaged,
                       GError **error);
