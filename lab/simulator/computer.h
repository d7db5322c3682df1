/* A simulated computer: a page cache of a given size, a disk, and perhaps a daemon that fetches and
 * holds. It adds up how long launches wait. Only the main thread uses it. */
#pragma once

#include "plan/plan.h"
#include "scoring/cache.h"

typedef struct {
    DiskSpeed disk;
    gboolean fetches_at_exec;
    double waited_s;
    guint64 missing_bytes, needed_bytes; /* at launches */
    guint64 read_bytes;                  /* for launches and ahead of them, but not by streams */

    /* The rest is private. */
    PageCache *cache;
    guint64 room_pages, run_pages;
    Plan *held; /* may be NULL */
} Computer;

/* What has happened since the last launch. */
typedef struct {
    gboolean has_booted;
    double idle_s; /* for which the disk was free to fetch ahead */
    guint64 streamed_bytes;
    guint64 room_bytes, hold_bytes;
    guint64 run_bytes; /* if not 0, files lie scattered in pieces of this size */
} Interlude;

Computer *computer_new(DiskSpeed disk, gboolean fetches_at_exec);
void computer_free(Computer *computer);

/* Lets the streams pass, and then fetches the plan for as long as there was time. The plan may be
 * NULL. */
void computer_pass_time(Computer *computer, const Interlude *interlude, const Plan *plan);

/* These are arrays of Extent: what the launch uses, and what the daemon knew that it would. */
void computer_launch(Computer *computer, const GArray *used, const GArray *known,
                     gboolean is_awaited);

void computer_forget_file(Computer *computer, preload_file_id file);
