/* The data half of a fetch: handing reads to the fetcher, and waiting for them. */
#pragma once

#include "fetch/crew.h"
#include "fetch/survey.h"

typedef struct {
    Job *job;
    Users *users;
    guint64 window_bytes; /* of the device */
    const Read *reads;
    guint count;
} Transfer;

/* Issues the reads from `width` threads, and so only roughly in order. */
void transfer_spread(Transfer *transfer, Crew *crew, guint width);
/* Issues them strictly in order, a few ahead of the disk. */
void transfer_sweep(Transfer *transfer);
/* Waits until they have arrived. */
void transfer_settle(Transfer *transfer);
