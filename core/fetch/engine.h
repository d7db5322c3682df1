/* The fetch engine. It takes a list of files, and needs no model: it finds the disk of each, and
 * gives every disk's executor its part. All of this runs on the main thread. */
#pragma once

#include "fetch/executor.h"
#include "machine/filesystems.h"

/* Takes the job. Files that the configuration excludes are left out of it. */
void engine_submit(Executors *executors, const Filesystems *filesystems, const Config *config,
                   Job *job);

/* The same for a task that may be left undone. If none of its files is accepted, or too many tasks
 * wait, it returns FALSE and Job.done is not called. Otherwise that is called from the main loop.
 */
gboolean engine_try_task(Executors *executors, const Filesystems *filesystems, const Config *config,
                         Job *job);
