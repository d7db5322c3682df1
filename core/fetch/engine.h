/* Runs jobs on worker threads. Each filesystem has its own lane, so a read that hangs stalls no
 * other. All of these functions, and `done`, run on the main thread. */
#pragma once

#include "fetch/job.h"

typedef struct Engine Engine;

/* Call before lowering the process's priority: launches are fetched at the present one. */
Engine *engine_new(GError **error);
/* Call after. `done` gets each job exactly once, run or not, and the engine then frees it. */
gboolean engine_start(Engine *engine, void (*done)(void *data, const Job *job), void *data,
                      GError **error);

/* Takes the job. New speculation replaces any that has not begun. */
void engine_submit(Engine *engine, Job *job);
void engine_cancel_speculation(Engine *engine);
guint engine_pending(const Engine *engine);

/* Cancels everything and waits briefly. FALSE if a read is hanging: nothing that a job uses may be
 * freed then. */
gboolean engine_stop(Engine *engine);
void engine_free(Engine *engine);
