/* The scheduler decides in which order reads are issued, how many go in one batch, and how long to
 * rest between batches. It gets data and makes no system call, so any thread may use it. */
#pragma once

#include "config/config.h"
#include "plan/cost.h"

typedef struct {
    guint file; /* the caller's own number for it */
    const char *path;
    guint64 inode;
    guint64 offset, length;
    guint64 position;  /* of the first byte on the disk; only FETCH_ORDER_BLOCK needs it */
    guint16 first_use; /* from 0, for the first use of a launch, to G_MAXUINT16 for the last */
    guint16 phase;     /* set by schedule_reads() */
    int open_fd;       /* the file's descriptor if it is being kept open, or else 0 */
} Read;

typedef struct {
    DiskSpeed disk;
    FetchOrder order; /* within a phase; FETCH_ORDER_NONE keeps to first use */
    guint phases;     /* at least 1 */
} ScheduleRules;

/* A launch is cut into phases by first use, so that the program can compute while later phases are
 * being read. */
guint schedule_phase(const ScheduleRules *rules, guint16 first_use);

/* Sorts the reads into the order in which to issue them, and returns how many seconds the disk is
 * expected to take. In block order, a read joins an earlier phase if it lies so near to one of that
 * phase's reads that this saves a seek. */
double schedule_reads(const ScheduleRules *rules, Read *reads, guint count);

/* How many of the first reads the disk is expected to finish in `limit_s`, but at least one. */
guint schedule_batch(const ScheduleRules *rules, const Read *reads, guint count, double limit_s);

/* How long speculation leaves a disk alone after a batch during which somebody else used it. */
double schedule_rest_s(double batch_s);
