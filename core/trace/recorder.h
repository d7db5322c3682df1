/* Writes what the pipeline is told to a trace, in enough detail for a replay to do the same. Only
 * the main thread uses it. */
#pragma once

#include "memory/budget.h"
#include "pipeline/pipeline.h"

typedef struct Recorder Recorder;

/* Adds its Observer, so the pipeline must get no event once the recorder is freed. An earlier
 * recording is continued, and any other file is refused. Recording stops at `cap_bytes`, unless
 * that is 0. */
Recorder *recorder_new(Pipeline *pipeline, const char *path, guint64 cap_bytes, GError **error);
void recorder_free(Recorder *recorder);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Recorder, recorder_free)

/* Call it with scorer_cycle(). Rows reach the file here, so a crash loses one cycle at most. */
/* `streamed_bytes` is what the reads of others have evicted since the daemon started. */
void recorder_cycle(Recorder *recorder, const Budget *budget, double streamed_bytes);
