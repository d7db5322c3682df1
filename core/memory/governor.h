/* The memory governor: from samples of the machine's memory to how much may be fetched and held. It
 * is a pure function, and the only place that decides that memory is short. docs/memory.md explains
 * it by an example. */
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
    guint64 swapped_in;    /* from a device, or from zswap */
    guint64 names_scanned; /* changes when the kernel drops cached names and inodes */
} ReclaimCounters;

typedef struct {
    Memory machine;
    Memory cgroup; /* all zeros if there is no limit */
    ReclaimCounters counters;
    guint64 own_read_bytes; /* all that the daemon has read from storage */
    /* What is left to read of a file that is larger than memory. It takes a search of every
     * process, so it is filled in only if governor_would_give_way(). */
    guint64 large_read_bytes;
    gboolean has_alarm; /* the cgroup says by itself when it begins to reclaim */
} MemorySample;

/* What the daemon is doing with memory. */
typedef struct {
    guint64 held_bytes;
    guint64 waiting_bytes; /* fetched ahead, and not yet used */
    gboolean
        is_launching; /* an app has been read from the disk as it started, since the last step */
} OwnUse;

/* What others have read since they last paused. */
typedef struct {
    double bytes;
    double last_s;
    double limit_before_bytes;
    double stream_end_bytes; /* it is known to be a stream until it is this long */
    /* The room that it had when it began to read pages again, or 0, and what it has evicted since.
     * That leaves out what the kernel takes for a working set. */
    double room_bytes, evicted_bytes;
} Burst;

/* Start it at zero. */
typedef struct {
    /* Its answer. */
    Budget budget;
    guint64 keep_bytes;     /* held pages beyond this must go now */
    gboolean is_giving_way; /* a working set has room that the plan would otherwise have */
    gboolean needs_room;    /* one is evicting its own pages now, so what goes must be freed */
    gboolean is_streaming;  /* what is fetched and not held would soon be evicted again */
    gboolean wants_touch;   /* held pages would be evicted unless they are touched now */
    gboolean is_quiet;      /* nothing is reclaimed, and no program grows */
    double next_step_s;     /* how long the next step can wait while pages are held */
    double streamed_bytes;  /* evicted by the reads of others, in all */

    /* What it remembers. */
    gboolean has_sample, was_launching;
    double time_s;
    MemorySample sample;
    double limit_bytes;      /* the most that we may have in memory, for the sake of others */
    double lasting_bytes;    /* the least that has been available of late */
    double tolerated_bytes;  /* of recent lack, the part that has been let pass */
    double coming_bytes;     /* that a working set is expected to need before the next step */
    double short_s;          /* when reclaim was last at work on our memory */
    double scan_bytes_per_s; /* between the last two samples */
    double recent_streamed_bytes, recent_growth_bytes; /* these fade */
    Burst burst;
    double patience_bytes; /* a burst is taken for a stream until it is this long; it fades */
} Governor;

Governor governor_step(Governor governor, const Config *config, double now_s,
                       const MemorySample *sample, const OwnUse *use);

/* Whether that step would begin a trial, or begin to give room. One burst can do the second many
 * times, since a reader may end and another begin without a pause. */
gboolean governor_would_give_way(const Governor *before, const Governor *after);

/* The most that may stay held while an app starts that lacks this much. */
guint64 governor_keep_beside_launch(const Governor *governor, guint64 lacking_bytes);
