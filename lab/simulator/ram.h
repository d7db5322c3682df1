/* A simulated machine's memory, reclaimed as Linux's classic LRU does it: programs, swap, and a
 * page cache with an inactive and an active list, held pages, and shadows of what was evicted.
 * Arrays are of Extent. Only the main thread uses it. */
#pragma once

#include "memory/governor.h"
#include "scoring/cache.h"

typedef struct {
    guint64 total_pages;
    guint64 program_pages; /* with those that are in swap */
    gboolean has_swap;
    gboolean activates_refaults; /* as the kernel does with those that come back soon */

    /* The rest is for reading. */
    ReclaimCounters counters;
    guint64 swapped_pages;
    gboolean has_run_out; /* a program would have been killed */
    PageCache *inactive, *active, *held;
    PageCache *shadows, *recent_shadows;
    PageCache *unused; /* read ahead, so that their next use is only their first */
    guint64 scanned_at_touch;
} Ram;

Ram *ram_new(void);
void ram_free(Ram *ram);

/* These return the extents that were not cached. The first changes nothing. */
GArray *ram_find_missing(Ram *ram, const GArray *extents);
/* With `is_use`, cached pages are marked as used, which reading ahead does not do. */
GArray *ram_read(Ram *ram, const GArray *extents, gboolean is_use);
/* Evicts those that are not held, and leaves no shadow. */
void ram_drop(Ram *ram, const GArray *extents);
void ram_drop_file(Ram *ram, preload_file_id file);

/* Makes room for `program_pages`, and then has programs use what they have in swap. */
void ram_run_programs(Ram *ram);

/* Holds what is cached of the extents, and returns how many pages that is. */
guint64 ram_hold(Ram *ram, const GArray *extents);
void ram_release(Ram *ram, preload_file_id file, gboolean evicts);
void ram_release_all(Ram *ram);
void ram_touch_held(Ram *ram);

Memory ram_describe(const Ram *ram);
