/* All that fetching reads from an app's footprint, apart from plans, and all that it tells the
 * catalog in return: which files have gone or been replaced. The main thread calls these. */
#pragma once

#include "fetch/job.h"
#include "pipeline/pipeline.h"

/* Sets `learned_wall_s` and `surely_needed`, given the file's app and probability. */
void footprints_describe_file(const Pipeline *pipeline, JobFile *file);

/* Notes what a finished job found out about its files. */
void footprints_note_job(Pipeline *pipeline, const Job *job);
