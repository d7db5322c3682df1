/* Looks one file of a job up with its user's rights, and works out which reads it needs. Workers
 * call these, so no path is ever resolved on the main thread. */
#pragma once

#include "fetch/access.h"
#include "fetch/job.h"

/* Ranges are checked, and reads are queued, in pieces that end at multiples of this size. A whole
 * one can then be a huge page. */
#define PIECE_BYTES ((guint64)2 << 20)

/* Does no I/O, where the kernel can promise that: see Job.asks_local_servers. Fills in the file's
 * results, and returns whether it needs nothing. */
gboolean lookup_is_cached(const Job *job, JobFile *file, Users *users);

/* Brings in the file's name, inode and directory entries, and fills in its results. Returns an
 * array of Read, or NULL if there are none. With JOB_OPEN_ONCE, the caller closes their open_fd. */
GArray *lookup_find_reads(Job *job, guint index, Users *users);

/* Opens a regular file, or returns -1. It changes no result, so several threads may share one.
 * With `cached_only`, it also returns -1 if that would take I/O. */
int lookup_open(const JobFile *file, Users *users, gboolean cached_only, struct stat *status);
