/* Passes the cached parts of a job's files to the holding process. Workers call this. */
#pragma once

#include "fetch/access.h"
#include "fetch/job.h"

/* A Job.task, whose data is a descriptor from channel_duplicate(). It reads nothing from a disk.
 * Sets each file's `offered_bytes` or `hold_refusal`. */
void offer_files(Job *job, Users *users);
