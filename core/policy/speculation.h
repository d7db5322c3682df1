/* Plans by each cycle's forecasts, fetches the plan ahead, and has it held. It keeps a plan for as
 * long as that stands. It belongs to the main thread. */
#pragma once

#include "policy/holding.h"
#include "policy/monitor.h"

/* What the kernel is doing to the caches. */
typedef struct {
    guint64 names_scanned; /* changes when it drops cached names */
    gboolean is_streaming; /* it would soon evict whatever is fetched and not held */
    CacheState cache;
} Eviction;

typedef struct {
    Monitor monitor;
    Eviction eviction;     /* the owner keeps this up to date */
    char *disk_problem;    /* why a disk was passed over in the last fetch, or NULL */
    guint64 planned_bytes; /* in the last fetch */

    /* The rest is private. */
    Prefetcher *prefetcher;
    Holding *holding;
    void (*on_eviction)(void *data);
    void *data;
    Plan *plan;
    Plan *fetched; /* the part of the plan that was last fetched, or NULL */
    guint64 plan_hash, names_hash;
    Eviction planned_under;
    guint fetches; /* under way */

    /* For speculation_maintain(). */
    guint64 maintained_cached_bytes;
    double maintenance_rest_until_s;
} Speculation;

/* `on_eviction` is called when a sample shows that much of the plan has left the cache. */
Speculation *speculation_new(Prefetcher *prefetcher, Holding *holding,
                             void (*on_eviction)(void *data), void *data);
/* Every job must have come back. */
void speculation_free(Speculation *speculation);

/* Has the next plan made anew. Call this after each change of configuration. */
void speculation_reset(Speculation *speculation);

/* Call this once a cycle. It returns whether the monitor wants the whole plan checked and fetched.
 * If not, it may check a sample in the background, which reads nothing from a disk. */
gboolean speculation_is_due(Speculation *speculation);

/* Fetches by the drivers' forecasts, within the prefetcher's budget. Names are looked up again only
 * when the plan has changed, or the kernel has dropped some. */
void speculation_fetch(Speculation *speculation);
void speculation_stop(Speculation *speculation);

/* For a cycle in which nothing may be read. What is cached of the plan is held, cached names are
 * marked as used, and the accounts are corrected. */
void speculation_maintain(Speculation *speculation);
