/* Each real disk has one executor, which queues the disk's jobs and runs them on worker threads. So
 * jobs that share a disk take turns, and a read that hangs stalls no other disk. All of these
 * functions, and Job.done, run on the main thread. */
#pragma once

#include "fetch/job.h"

typedef struct Executors Executors;

/* Call this before lowering the process's priority: launches are fetched at the present one. */
Executors *executors_new(GError **error);
/* Call this after. */
gboolean executors_start(Executors *executors, GError **error);

/* Takes the job. New speculation replaces any that has not begun. */
void executors_submit(Executors *executors, Job *job);
/* Cancels the jobs of a priority: those of one app's launch, or all if `launch_of` is 0. */
void executors_cancel(Executors *executors, JobPriority priority, preload_app_id launch_of);
/* The jobs of a priority that are running, in an array that does not own them. */
GPtrArray *executors_running(const Executors *executors, JobPriority priority);
guint executors_pending(const Executors *executors);

/* Waits briefly for every job to end, and returns whether all have. */
gboolean executors_wait(Executors *executors);
/* Cancels everything and waits briefly. Returns FALSE if a read is hanging, and then nothing that a
 * job uses may be freed. */
gboolean executors_stop(Executors *executors);
void executors_free(Executors *executors);

/* Whether the job could be submitted with none being dropped. */
gboolean executors_have_room(const Executors *executors, const Job *job);
