/* The steps of a job: check what is cached, sweep the metadata, look the files up, and read them in
 * the scheduler's order. It runs on a worker, which calls on others of the same pool. */
#pragma once

#include "fetch/access.h"
#include "fetch/job.h"
#include "fetch/workers.h"

void job_run(Job *job, WorkerPool *workers, Users *users);
