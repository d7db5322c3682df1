/* A simulated computer: memory, a disk and a virtual clock, and perhaps the daemon's own policy,
 * for which it is the world. Replays and the tests of policy run on it. Arrays are of Extent, as
 * disk-reads.h makes them. Only the main thread uses it. */
#pragma once

#include "lab/simulator/disk-reads.h"
#include "lab/simulator/ram.h"
#include "policy/policy.h"

typedef struct {
    double waited_s;
    guint64 needed_bytes;  /* by launches that are waited for; whoever launches them counts it */
    guint64 missing_bytes; /* of those */
    guint64 read_bytes;    /* for programs and ahead of them, but not by streams */
} ReadTotals;

typedef struct {
    SimulatedDisk *disk; /* borrowed */
    Ram *ram;
    double now_s;
    gboolean is_awaited;      /* somebody waits for the program that is reading */
    guint64 large_read_bytes; /* that a program has left to read of a file larger than memory */
    ReadTotals totals;
    Policy *policy; /* NULL if no daemon runs */

    /* The rest is private. */
    double wake_s;
    gboolean wakes_at_reclaim;
    guint64 reclaim_at_wake; /* ReclaimCounters.machine_reclaim, at the last look */
    guint64 own_read_bytes, streamed_pages;
    GQueue jobs;      /* that take their turn at once */
    Job *speculation; /* that goes on while the disk is idle; or NULL */
    GArray *to_fetch; /* SortPair: the indexes of its files that are left, the likeliest last */
    gboolean has_report, has_holder_ended;
    guint32 report_serial;
} Computer;

/* It has no memory until Ram.total_pages is set. */
Computer *computer_new(SimulatedDisk *disk);
void computer_free(Computer *computer);

void computer_start_daemon(Computer *computer, Pipeline *pipeline, ForecastSource forecasts);
/* Gives it a new Ram, which may be of another size, and starts the daemon anew if there is one. */
void computer_boot(Computer *computer);

/* Lets time pass, in which the daemon fetches ahead. The clock never goes back. */
void computer_run_until(Computer *computer, double time_s);
/* One of the daemon's cycles. */
void computer_cycle(Computer *computer);
/* Tells the daemon of an event, and lets it fetch what it then wants at once. */
void computer_note_event(Computer *computer, const struct preload_event *event, uid_t uid);

/* A program reads these, which takes time. Returns those that were not cached. */
GArray *computer_use(Computer *computer, const GArray *reads);
/* Undoes that, for reads which were missing and turn out not to have been needed. */
void computer_take_back(Computer *computer, const GArray *reads);
/* Somebody reads this much that has never been read before. */
void computer_stream(Computer *computer, guint64 bytes);
