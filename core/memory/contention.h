/* Tells a stream, which reads each page once, from a working set that lacks room. Holding goes on
 * through the first, and must give way to the second. It gets data and makes no system call. The
 * main thread uses it. */
#pragma once

#include "memory/budget.h"

/* The machine's counters, in pages since boot. */
typedef struct {
    /* Reclaim has looked at, and evicted, this many of files. These two include cgroups' limits. */
    guint64 scanned, evicted;
    guint64 machine_reclaim; /* has no unit, and rises only while the whole machine is short */
    /* Evicted and read again. The second counts those that came back so soon that the kernel takes
     * them for a working set. It misses one that needs most of memory. */
    guint64 refaulted, activated;
    guint64 swapped_in;
    guint64 names_scanned; /* changes when the kernel drops cached names and inodes */
} ReclaimCounters;

typedef struct {
    double time_s;
    ReclaimCounters counters;
    BudgetInput memory;
    guint64 own_read_bytes;  /* all that the daemon has read from storage */
    double large_read_bytes; /* since the last look, of files that are larger than memory */
} MemoryLook;

/* Start it at zero. */
typedef struct {
    MemoryLook last;
    gboolean has_looked;
    double scan_bytes_per_s;       /* between the last two looks */
    gboolean was_scanning;         /* the rate before that one was not 0 */
    double scanned_s;              /* when reclaim was last seen at work, or 0 */
    double streamed_bytes;         /* evicted by the reads of others, in all */
    double burst_bytes, evicted_s; /* the same since the last pause, and when they last rose */
    double recent_streamed_bytes, recent_activated_bytes, recent_refault_bytes; /* these fade */
    double recent_growth_bytes; /* by which available memory fell; it fades too */
    double excused_bytes, excused_until_s;
    double rest_s, rest_until_s;
} Contention;

typedef enum {
    ROOM_IS_ENOUGH,
    ROOM_MAY_BE_LACKING, /* unless it is a file larger than memory that is being read again */
    ROOM_IS_LACKING,
} RoomVerdict;

RoomVerdict contention_look(Contention *contention, const MemoryLook *look);

/* An app is starting. That it reads these bytes again, once, shows no lack of room. */
void contention_excuse(Contention *contention, guint64 bytes, double until_s);

/* Begins a rest from holding. It is twice as long as the last, if that was not long ago. */
void contention_begin_rest(Contention *contention, double now_s);
/* A rest ends early once much memory has become free. */
gboolean contention_is_resting(const Contention *contention, double now_s);

/* Whether pages that are fetched and not held would soon be evicted again. */
gboolean contention_is_streaming(const Contention *contention);

/* Whether held pages should be touched now. While programs are growing, they should not. */
gboolean contention_wants_touch(const Contention *contention);

/* What will be available in a moment. Held pages beyond that must go now: once memory is full, the
 * kernel would swap programs out to spare them. */
guint64 contention_room_ahead(const Contention *contention);

/* Whether nothing is reclaimed, and no program grows. */
gboolean contention_is_quiet(const Contention *contention);
/* How long the next look can wait while pages are held. With `has_alarm`, the cgroup says by itself
 * when its quiet ends. */
double contention_interval_s(const Contention *contention, gboolean has_alarm);
