/* Hands a job's reads to the fetcher plugin, and waits for them. Workers call these. */
#pragma once

#include "fetch/access.h"
#include "fetch/job.h"
#include "fetch/scheduler.h"
#include "fetch/workers.h"

typedef struct {
    Job *job;
    Users *users;
    const Read *reads;
    guint count;
    _Atomic guint64 fetched_bytes; /* a result */
} Batch;

/* Issues the reads from `width` threads, and so only roughly in order. */
void batch_read_in_parallel(Batch *batch, WorkerPool *workers, guint width);
/* Issues them strictly in order, a few ahead of the disk. */
void batch_read_in_order(Batch *batch);
/* For reads of one compressed volume: waits for them, and has it learn from their time. */
void batch_read_compressed(Batch *batch, WorkerPool *workers, const DiskSpeed *disk);
/* Keeps a little ahead of a launch that reads on beyond a file's ranges, to its stream_end_page. */
void stream_file(Job *job, guint index, WorkerPool *workers, Users *users);
/* Waits until they have arrived. */
void batch_await(const Batch *batch);
