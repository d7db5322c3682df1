/* Keeps speculation out of other people's way. The idle I/O class is not enough: many schedulers
 * ignore it. So reads go in small batches, with a look at the disk's counters after each. */
#pragma once

#include "fetch/job.h"
#include "machine/device.h"

/* What is remembered of a disk from one job to the next. Start it at zero. */
typedef struct {
    guint64 completed;
    gint64 active_us; /* when that count last moved */
} DiskHistory;

typedef struct {
    Job *job;
    const Device *device;
    DeviceStats stats;
    guint64 own_bytes;
    gint64 since_us;
    gboolean started;
} Pacer;

/* Whether a read might spin the disk up. */
gboolean pacer_disk_sleeps(const Device *device, DiskHistory *history, int disk_idle_s);

/* Call before each batch. It waits for the last one to end and for the disk to be free. FALSE
 * means give up. */
gboolean pacer_wait(Pacer *pacer);
