#include "memory/governor.h"

#include <math.h>
#include <unistd.h>

/* docs/memory.md says what each rule is worth. */

/* Room must be free before it is needed. So it is made for twice what a working set or a growing
 * program has just taken, and for twice what a launch lacks, which also takes memory of its own. */
#define HEADROOM_FACTOR 2
/* This share of the cache may be read again before anything is released, and the budget may move by
 * as much: a program that wakes up finds a few of its pages gone. */
#define TOLERATED_SHARE (1.0 / 64)
/* Room that was given up comes back at a pace that would take this long for all of the cache, or
 * at once when half of memory is free. */
#define RECOVERY_S 600.0
/* A burst of reading ends after this long in which it read less than the tolerated share. */
#define PAUSE_S 2.0
/* Patience fades, or one long backup would make every later job wait for its room. */
#define PATIENCE_LIFE_S 3600.0
/* Programs are growing if they took this share of what is available within about so many seconds.
 */
#define GROWTH_SHARE 0.1
#define GROWTH_LIFE_S 0.5
/* A stream is one that, over about five seconds, would turn the cache over within two minutes. */
#define STREAM_LIFE_S 5.0
#define TURNOVER_S 120.0
/* A held page is safe for one pass of reclaim, so it is touched several times in each. */
#define STEPS_IN_A_PASS 4
#define SHORTEST_STEP_S 0.05
#define QUIET_STEP_S 0.5
/* Nothing is evicted while memory is free, and few programs fill it faster than this. */
#define FASTEST_FILL_BYTES_PER_S 4e9

/* What others did to our memory between two samples. */
typedef struct {
    double elapsed_s;
    double scanned_bytes, evicted_bytes;
    double refaulted_bytes;
    double needed_bytes; /* the refaults that the kernel takes for a working set, and swap-ins */
    double grown_bytes;  /* by which available memory fell; negative if it rose */
} Interval;

static double excess(double bytes, double over_bytes)
{
    return MAX(bytes - over_bytes, 0);
}

static double bytes_risen(guint64 pages_before, guint64 pages_after)
{
    return excess((double)pages_after, (double)pages_before) * getpagesize();
}

/* After a long interval, only the part that fell into its end counts as recent. */
static void add_recent(double *recent_bytes, double bytes, double elapsed_s, double life_s)
{
    *recent_bytes = *recent_bytes * exp(-elapsed_s / life_s) + bytes * MIN(life_s / elapsed_s, 1);
}

static const Memory *scarcest(const MemorySample *sample)
{
    return memory_scarcest(&sample->machine, &sample->cgroup);
}

/* ---- What happened ---- */

/* The counters are the whole machine's, and another cgroup that is at its own limit gains nothing
 * when we let go. So they count only while the machine, or our own cgroup, is short. */
static Interval measure_interval(Governor *governor, double now_s, const MemorySample *sample)
{
    const MemorySample *last = &governor->sample;
    const ReclaimCounters *before = &last->counters;
    const ReclaimCounters *after = &sample->counters;
    double own_bytes = excess((double)sample->own_read_bytes, (double)last->own_read_bytes);
    gboolean is_machine_short = after->machine_reclaim > before->machine_reclaim;
    /* The most refaults that can be our concern, and the most of those for a working set. */
    double nearby_bytes = 0;
    double nearby_activated_bytes = 0;
    Interval interval = {now_s - governor->time_s};

    /* What we read is ours to answer for, and so is a launch, for which the plan makes room. */
    if (governor->was_launching)
        own_bytes = INFINITY;
    if (is_machine_short)
        governor->short_s = now_s;
    if (is_machine_short || memory_is_tight(&sample->cgroup)) {
        interval.scanned_bytes = bytes_risen(before->scanned, after->scanned);
        interval.evicted_bytes = excess(bytes_risen(before->evicted, after->evicted), own_bytes);
    }
    /* What we release ends reclaim for a moment, while the working set goes on reading. */
    if (now_s - governor->short_s < PAUSE_S) {
        nearby_bytes = nearby_activated_bytes = INFINITY;
    } else if (last->cgroup.total_bytes > 0) {
        nearby_bytes = bytes_risen(last->cgroup.refaulted_pages, sample->cgroup.refaulted_pages);
        nearby_activated_bytes =
            bytes_risen(last->cgroup.activated_pages, sample->cgroup.activated_pages);
    }

    double swapped_bytes = MIN(bytes_risen(before->swapped_in, after->swapped_in), nearby_bytes);
    double activated_bytes =
        MIN(bytes_risen(before->activated, after->activated), nearby_activated_bytes);
    double refaulted_bytes = MIN(bytes_risen(before->refaulted, after->refaulted), nearby_bytes);
    interval.refaulted_bytes = excess(refaulted_bytes, own_bytes);
    interval.needed_bytes = excess(activated_bytes, own_bytes) + swapped_bytes;

    /* A limit that has only now been seen, or has been changed, is no program. */
    if (scarcest(sample)->total_bytes == scarcest(last)->total_bytes)
        interval.grown_bytes =
            (double)scarcest(last)->available_bytes - (double)scarcest(sample)->available_bytes;
    return interval;
}

/* ---- Giving way ---- */

/* Refaults alone do not tell a working set from a film that is played again, so room is given on
 * trial. A working set stops evicting once it has the room. If a burst went on to evict as much as
 * it had before, room did not help. We then take it back, and wait through bursts of up to twice
 * that length before we give any. */
static void end_burst(Governor *governor)
{
    if (governor->burst.evicted_bytes > governor->burst.room_bytes) {
        governor->patience_bytes = MAX(governor->patience_bytes, 2 * governor->burst.bytes);
        governor->limit_bytes = MAX(governor->limit_bytes, governor->burst.limit_before_bytes);
        governor->lasting_bytes = INFINITY;
    }
    governor->burst = (Burst){.last_s = -INFINITY, .limit_before_bytes = governor->limit_bytes};
}

/* Returns how many bytes were read again that more room may have saved. */
static double find_lack(Governor *governor, double now_s, const Interval *interval,
                        const MemorySample *sample, double unheld_bytes)
{
    Burst *burst = &governor->burst;
    double read_bytes = MAX(interval->evicted_bytes, interval->refaulted_bytes);
    double tolerated_bytes = TOLERATED_SHARE * (double)scarcest(sample)->available_bytes;

    governor->patience_bytes *= exp(-interval->elapsed_s / PATIENCE_LIFE_S);
    if (read_bytes > tolerated_bytes * interval->elapsed_s / PAUSE_S)
        burst->last_s = now_s;
    burst->bytes += read_bytes;
    if (burst->room_bytes > 0)
        burst->evicted_bytes += excess(interval->evicted_bytes, interval->needed_bytes);
    if (now_s - burst->last_s > PAUSE_S)
        end_burst(governor);

    /* It has read a little more between the sample and the search. */
    if (sample->large_read_bytes > 0)
        burst->stream_end_bytes = burst->bytes + unheld_bytes + (double)sample->large_read_bytes;
    /* Until a burst has gone through the room that it has, it cannot have evicted its own pages. */
    if (burst->bytes <= MAX(unheld_bytes, burst->stream_end_bytes) ||
        interval->refaulted_bytes <= interval->needed_bytes)
        return interval->needed_bytes;
    /* A trial that patience leaves out is judged all the same, or patience would fade in vain. */
    if (burst->room_bytes == 0)
        burst->room_bytes = unheld_bytes;
    return burst->bytes > governor->patience_bytes ? interval->refaulted_bytes
                                                   : interval->needed_bytes;
}

static void follow_interval(Governor *governor, double now_s, const MemorySample *sample,
                            const OwnUse *use)
{
    Interval interval = measure_interval(governor, now_s, sample);
    double available_bytes = (double)scarcest(sample)->available_bytes;
    double unheld_bytes = excess(available_bytes, (double)use->held_bytes);
    /* We can have this much and take nothing from anybody. */
    double harmless_bytes =
        (double)(MAX(use->held_bytes, use->waiting_bytes) + scarcest(sample)->free_bytes);
    double lack_bytes = find_lack(governor, now_s, &interval, sample, unheld_bytes);
    double recovered_bytes = available_bytes * interval.elapsed_s / RECOVERY_S;

    if (now_s - governor->burst.last_s > PAUSE_S &&
        scarcest(sample)->free_bytes >= scarcest(sample)->total_bytes / 2)
        recovered_bytes = INFINITY;
    governor->limit_bytes += recovered_bytes;
    /* What is fetched into room that programs take and leave by turns is only lost again. */
    governor->lasting_bytes = MIN(governor->lasting_bytes + recovered_bytes, available_bytes);

    double recent_lack_bytes = excess(governor->tolerated_bytes, recovered_bytes) + lack_bytes;
    governor->tolerated_bytes = MIN(recent_lack_bytes, TOLERATED_SHARE * available_bytes);
    lack_bytes = MIN(lack_bytes, recent_lack_bytes - governor->tolerated_bytes);
    if (lack_bytes > 0)
        governor->limit_bytes = excess(MIN(governor->limit_bytes, harmless_bytes), lack_bytes);
    governor->coming_bytes =
        HEADROOM_FACTOR * lack_bytes * MIN(SHORTEST_STEP_S / interval.elapsed_s, 1);
    governor->needs_room =
        lack_bytes > 0 && governor->limit_bytes - governor->coming_bytes < (double)use->held_bytes;
    /* Whole files are released, so more may go than was lacking. To fetch that back would take the
     * disk from the working set. */
    if (governor->needs_room)
        governor->lasting_bytes = MIN(governor->lasting_bytes, governor->limit_bytes);

    /* The first sample of a stream has seen only its beginning, and cannot tell its speed. */
    double scan_bytes_per_s = interval.scanned_bytes / interval.elapsed_s;
    governor->next_step_s = SHORTEST_STEP_S;
    if (governor->scan_bytes_per_s > 0 && scan_bytes_per_s > 0 && lack_bytes == 0)
        governor->next_step_s =
            CLAMP(unheld_bytes / scan_bytes_per_s / STEPS_IN_A_PASS, SHORTEST_STEP_S, QUIET_STEP_S);
    governor->scan_bytes_per_s = scan_bytes_per_s;
    governor->streamed_bytes += interval.evicted_bytes;
    add_recent(&governor->recent_streamed_bytes, interval.evicted_bytes, interval.elapsed_s,
               STREAM_LIFE_S);
    add_recent(&governor->recent_growth_bytes, interval.grown_bytes, interval.elapsed_s,
               GROWTH_LIFE_S);
}

/* ---- The answer ---- */

static void answer(Governor *governor, const Config *config, const MemorySample *sample,
                   const OwnUse *use)
{
    const Memory *memory = scarcest(sample);
    double available_bytes = (double)memory->available_bytes;
    gboolean is_growing = governor->recent_growth_bytes > GROWTH_SHARE * available_bytes;
    BudgetInput input = {
        sample->machine,
        sample->cgroup,
        use->waiting_bytes,
        use->held_bytes,
        (guint64)MIN(governor->limit_bytes, 0x1p62),
        (guint64)MIN(governor->lasting_bytes + TOLERATED_SHARE * available_bytes, 0x1p62)};

    governor->budget = budget_compute(config, &input);
    governor->is_giving_way = governor->budget.plan_bytes == input.limit_bytes;

    /* A program's first use of its files is not yet a reason to let go, so the formula's share of
     * the active cache has no say here. Refaults tell whether it needs the room. */
    double keep_bytes = (double)MIN(governor->budget.launch_bytes, config->hold_bytes);
    keep_bytes = MIN(keep_bytes + TOLERATED_SHARE * available_bytes,
                     excess(governor->limit_bytes, governor->coming_bytes));
    /* Once memory is full, the kernel would swap programs out to spare held pages. */
    if (is_growing)
        keep_bytes = MIN(keep_bytes,
                         excess(available_bytes, HEADROOM_FACTOR * governor->recent_growth_bytes));
    governor->keep_bytes = (guint64)keep_bytes;

    governor->wants_touch = governor->scan_bytes_per_s > 0 && !is_growing;
    governor->is_quiet =
        governor->scan_bytes_per_s == 0 && !is_growing && governor->coming_bytes == 0;
    /* A stream soon fills what is freed beside it, so only its own fading ends it. */
    governor->is_streaming = (governor->is_streaming || memory_is_tight(memory)) &&
                             governor->recent_streamed_bytes / STREAM_LIFE_S >
                                 excess(available_bytes, (double)use->held_bytes) / TURNOVER_S;
    if (is_growing)
        governor->next_step_s = SHORTEST_STEP_S;
    else if (governor->is_quiet)
        governor->next_step_s =
            MAX((double)(sample->has_alarm ? &sample->machine : memory)->free_bytes /
                    FASTEST_FILL_BYTES_PER_S,
                QUIET_STEP_S);
}

Governor governor_step(Governor governor, const Config *config, double now_s,
                       const MemorySample *sample, const OwnUse *use)
{
    /* Rates cannot be told from two samples that are close together, so the first one stays. */
    gboolean is_too_soon = governor.has_sample && now_s - governor.time_s < SHORTEST_STEP_S / 2;

    governor.was_launching |= use->is_launching;
    if (!governor.has_sample) {
        governor.limit_bytes = governor.burst.limit_before_bytes = INFINITY;
        governor.lasting_bytes = (double)scarcest(sample)->available_bytes;
        governor.short_s = governor.burst.last_s = -INFINITY;
    } else if (!is_too_soon) {
        follow_interval(&governor, now_s, sample, use);
    }
    if (!is_too_soon) {
        governor.has_sample = TRUE;
        governor.was_launching = FALSE;
        governor.time_s = now_s;
        governor.sample = *sample;
    }
    answer(&governor, config, sample, use);
    return governor;
}

gboolean governor_would_give_way(const Governor *before, const Governor *after)
{
    return (before->burst.room_bytes == 0 && after->burst.room_bytes > 0) ||
           (before->coming_bytes == 0 && after->coming_bytes > 0);
}

/* What does not fit beside the held pages would evict itself as it is read. */
guint64 governor_keep_beside_launch(const Governor *governor, guint64 lacking_bytes)
{
    return (guint64)excess((double)scarcest(&governor->sample)->available_bytes,
                           HEADROOM_FACTOR * (double)lacking_bytes);
}
