/* Keeps a job out of other people's way, by watching the counters of the real disks under it. The
 * worker that runs the job calls these, and they may sleep. */
#pragma once

#include "fetch/job.h"

/* Set `job`, and start the rest at zero. */
typedef struct {
    Job *job;
    /* As they were when the last batch began. */
    DiskCounters counters; /* summed over the disks */
    guint64 own_bytes;
    gint64 since_us;
    guint64 thread_bytes; /* what the calling thread had read when its last step ended */
    double cpu_s;         /* what the process had used at the last look at the CPUs */
} Pacer;

/* The sum over the job's disks, which also learn their speed from this. FALSE if none has any. */
gboolean pacer_read_counters(const Job *job, DiskCounters *sum);

/* Whether a read might spin up one of the job's disks. */
gboolean pacer_disk_sleeps(const Job *job);
/* Waits a few seconds for somebody else to wake them. FALSE means give up. */
gboolean pacer_await_waking(const Job *job);

/* While others want every CPU, this rests for many times the CPU time used since the last call. */
void pacer_yield_cpus(Pacer *pacer);

/* Call this before each batch of speculation. It waits for the last one to end, and yields the
 * disks and the CPUs. FALSE means give up. */
gboolean pacer_await_turn(Pacer *pacer);

/* These are for work on one thread that cannot tell beforehand which of its steps will read. Each
 * step that did read counts as a batch, and the others cost no wait. FALSE means give up. */
Pacer pacer_begin_steps(Job *job);
gboolean pacer_end_step(Pacer *pacer);
