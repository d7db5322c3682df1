/* A cold lookup reads metadata in rounds, because a directory's block is unknown until its parent's
 * has been read. So after a launch we note where its inodes and directories lie, and at the next
 * exec request those blocks from the block device in one sweep. Workers call these.
 *
 * The sweep only fills the device's own page cache, where ext4 looks for them. A block number that
 * has gone stale costs one useless read. */
#pragma once

#include "fetch/access.h"
#include "fetch/job.h"

/* Sets job->metadata from the names that are cached. */
void metadata_find(Job *job, Users *users);

/* Requests job->metadata without waiting for it, unless the job's names seem to be cached. */
void metadata_sweep(Job *job, Users *users);
