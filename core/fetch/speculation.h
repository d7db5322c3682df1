/* Fetches ahead by each cycle's forecasts, and keeps the plan for as long as it stands. It belongs
 * to the main thread. */
#pragma once

#include "fetch/monitor.h"
#include "fetch/prefetcher.h"

typedef struct {
    Monitor monitor;
    char *disk_problem;       /* why a disk was passed over in the last fetch, or NULL */
    guint64 planned_bytes; /* in the last fetch */

    /* The rest is private. */
    Prefetcher *prefetcher;
    void (*on_eviction)(void *data);
    void *data;
    Plan *plan;
    guint64 plan_hash, names_hash;
    guint fetches; /* under way */
} Speculation;

/* `on_eviction` is called when a sample shows that much of the plan has left the cache. */
Speculation *speculation_new(Prefetcher *prefetcher, void (*on_eviction)(void *data), void *data);
/* The executors must have been stopped. */
void speculation_free(Speculation *speculation);

/* Drops the plan. Call this after each change of configuration. */
void speculation_reset(Speculation *speculation);

/* Call this once a cycle. It returns whether the monitor wants the whole plan checked and fetched.
 * If not, it may check a sample in the background, which reads nothing from a disk. */
gboolean speculation_is_due(Speculation *speculation);

/* Fetches by the drivers' forecasts, within the prefetcher's budget. Names are looked up again only
 * when the plan or `reclaims` has changed. */
void speculation_fetch(Speculation *speculation, guint64 reclaims);
void speculation_stop(Speculation *speculation);
