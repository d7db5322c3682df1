#include "memory/contention.h"

#include <math.h>
#include <unistd.h>

/* Something lacks room if it has read this share of the cache again within about so many seconds.
 * Less is normal: a program that wakes up finds a few of its pages gone. */
#define REFAULT_SHARE (1.0 / 64)
#define LEAST_REFAULT_BYTES 2e6
#define REFAULT_LIFE_S 4.0
/* The kernel's own test sees working sets of up to about this share of memory. */
#define FIRST_LAP_SHARE 0.4
#define PAUSE_S 1.0
/* Programs are growing if they took this share of what is available within about so many seconds.
 * They are then taken to go on for twice as long. */
#define GROWTH_SHARE 0.1
#define GROWTH_LIFE_S 0.5
#define GROWTH_AHEAD 2
/* A stream is one that would turn the whole cache over within two minutes. */
#define STREAM_LIFE_S 5.0
#define TURNOVER_S 120.0
#define FIRST_REST_S 5.0
#define LONGEST_REST_S 600.0
/* The rests begin again from the first after so many times their length of peace. */
#define PEACE_RESTS 8
/* A held page is safe for one pass of reclaim, so it is touched several times in each. */
#define LOOKS_IN_A_PASS 4
#define SHORTEST_INTERVAL_S 0.05
#define QUIET_INTERVAL_S 0.5
/* Nothing is evicted while memory is free, and few programs fill it faster than this. */
#define FASTEST_FILL_BYTES_PER_S 4e9

static double rise(guint64 before, guint64 after)
{
    return after > before ? (double)(after - before) : 0;
}

static double bytes_risen(guint64 pages_before, guint64 pages_after)
{
    return rise(pages_before, pages_after) * getpagesize();
}

/* Another cgroup that is at its own limit gains nothing when we let go. */
static gboolean machine_is_short(const MemoryLook *last, const MemoryLook *look)
{
    return look->counters.machine_reclaim > last->counters.machine_reclaim;
}

/* Takes the rise of one of the machine's counters, and returns how much of it is our concern. */
static double count_nearby(const MemoryLook *last, const MemoryLook *look, double bytes)
{
    if (machine_is_short(last, look))
        return bytes;
    if (!memory_is_tight(&look->memory.cgroup) || last->memory.cgroup.total_bytes == 0)
        return 0;
    return MIN(bytes, bytes_risen(last->memory.cgroup.refaulted_pages,
                                  look->memory.cgroup.refaulted_pages));
}

/* After a long interval, only the part that fell into its end counts as recent. */
static void add_recent(double *recent_bytes, double bytes, double elapsed_s, double life_s)
{
    *recent_bytes = *recent_bytes * exp(-elapsed_s / life_s) + bytes * MIN(life_s / elapsed_s, 1);
}

static double available_bytes(const MemoryLook *look)
{
    return (double)budget_scarcest(&look->memory)->available_bytes;
}

static double tolerated_bytes(const MemoryLook *look)
{
    return MAX(available_bytes(look) * REFAULT_SHARE, LEAST_REFAULT_BYTES);
}

static void count_streams(Contention *contention, const MemoryLook *look, double elapsed_s)
{
    const MemoryLook *last = &contention->last;
    double streamed_bytes = 0;

    contention->was_scanning = contention->scan_bytes_per_s > 0;
    contention->scan_bytes_per_s = 0;
    if (machine_is_short(last, look) || memory_is_tight(&look->memory.cgroup)) {
        contention->scan_bytes_per_s =
            bytes_risen(last->counters.scanned, look->counters.scanned) / elapsed_s;
        streamed_bytes = bytes_risen(last->counters.evicted, look->counters.evicted);
        streamed_bytes = MAX(streamed_bytes - rise(last->own_read_bytes, look->own_read_bytes), 0);
    }
    if (contention->scan_bytes_per_s > 0)
        contention->scanned_s = look->time_s;
    if (streamed_bytes > tolerated_bytes(look) * elapsed_s / REFAULT_LIFE_S)
        contention->evicted_s = look->time_s;
    else if (look->time_s - contention->evicted_s > PAUSE_S)
        contention->burst_bytes = 0;
    contention->burst_bytes += streamed_bytes;
    contention->streamed_bytes += streamed_bytes;
    add_recent(&contention->recent_streamed_bytes, streamed_bytes, elapsed_s, STREAM_LIFE_S);
}

/* The counters are not read at one instant, so a little that is explained too early is kept for the
 * next look. */
static void add_unexplained(double *recent_bytes, double bytes, const MemoryLook *look,
                            double elapsed_s)
{
    add_recent(recent_bytes, bytes, elapsed_s, REFAULT_LIFE_S);
    *recent_bytes = MAX(*recent_bytes, -tolerated_bytes(look));
}

static void count_refaults(Contention *contention, const MemoryLook *look, double elapsed_s)
{
    const MemoryLook *last = &contention->last;
    const ReclaimCounters *before = &last->counters;
    double own_bytes = rise(last->own_read_bytes, look->own_read_bytes);
    double swapped = bytes_risen(before->swapped_in, look->counters.swapped_in);
    double activated = count_nearby(
        last, look, bytes_risen(before->activated, look->counters.activated) + swapped);
    double refaulted =
        count_nearby(last, look, bytes_risen(before->refaulted, look->counters.refaulted));

    if (last->time_s > contention->excused_until_s)
        contention->excused_bytes = 0;
    double excused = CLAMP(MAX(activated, refaulted) - own_bytes, 0, contention->excused_bytes);
    contention->excused_bytes -= excused;
    add_unexplained(&contention->recent_activated_bytes, activated - own_bytes - excused, look,
                    elapsed_s);

    /* A burst that has not yet gone through much of memory is on its first lap: what it reads was
     * evicted before it began, and more room would not have saved that. */
    if (contention->burst_bytes < FIRST_LAP_SHARE * available_bytes(look))
        refaulted = 0;
    add_unexplained(&contention->recent_refault_bytes,
                    refaulted - own_bytes - excused - look->large_read_bytes, look, elapsed_s);
}

/* Rises count too, so that noise cancels: a stream goes on while the counters are being read. */
static void count_growth(Contention *contention, const MemoryLook *look, double elapsed_s)
{
    double bytes = available_bytes(&contention->last) - available_bytes(look);

    /* A limit that has only now been seen, or has been changed, is no program. */
    if (budget_scarcest(&look->memory)->total_bytes ==
        budget_scarcest(&contention->last.memory)->total_bytes)
        add_recent(&contention->recent_growth_bytes, bytes, elapsed_s, GROWTH_LIFE_S);
}

static gboolean programs_are_growing(const Contention *contention)
{
    return contention->recent_growth_bytes > GROWTH_SHARE * available_bytes(&contention->last);
}

RoomVerdict contention_look(Contention *contention, const MemoryLook *look)
{
    double elapsed_s = MAX(look->time_s - contention->last.time_s, 1e-3);
    RoomVerdict verdict = ROOM_IS_ENOUGH;

    if (contention->has_looked) {
        count_streams(contention, look, elapsed_s);
        count_refaults(contention, look, elapsed_s);
        count_growth(contention, look, elapsed_s);
    }
    contention->last = *look;
    contention->has_looked = TRUE;

    if (contention->recent_activated_bytes > tolerated_bytes(look))
        verdict = ROOM_IS_LACKING;
    else if (contention->recent_refault_bytes > tolerated_bytes(look))
        verdict = ROOM_MAY_BE_LACKING;
    if (verdict != ROOM_IS_ENOUGH)
        contention->recent_activated_bytes = contention->recent_refault_bytes = 0;
    return verdict;
}

gboolean contention_wants_touch(const Contention *contention)
{
    return contention->scan_bytes_per_s > 0 && !programs_are_growing(contention);
}

guint64 contention_room_ahead(const Contention *contention)
{
    double growth_bytes = programs_are_growing(contention) ? contention->recent_growth_bytes : 0;

    return (guint64)MAX(available_bytes(&contention->last) - GROWTH_AHEAD * growth_bytes, 0);
}

void contention_excuse(Contention *contention, guint64 bytes, double until_s)
{
    if (contention->last.time_s > contention->excused_until_s)
        contention->excused_bytes = 0;
    contention->excused_bytes = MAX(contention->excused_bytes, (double)bytes);
    contention->excused_until_s = until_s;
}

void contention_begin_rest(Contention *contention, double now_s)
{
    if (now_s > contention->rest_until_s + PEACE_RESTS * contention->rest_s)
        contention->rest_s = FIRST_REST_S;
    else if (now_s >= contention->rest_until_s)
        contention->rest_s = CLAMP(2 * contention->rest_s, FIRST_REST_S, LONGEST_REST_S);
    contention->rest_until_s = now_s + contention->rest_s;
}

static gboolean is_half_free(const Contention *contention)
{
    const Memory *memory = budget_scarcest(&contention->last.memory);

    return memory->free_bytes >= memory->total_bytes / 2;
}

gboolean contention_is_resting(const Contention *contention, double now_s)
{
    double rested_s = now_s - (contention->rest_until_s - contention->rest_s);

    return now_s < contention->rest_until_s &&
           (rested_s < FIRST_REST_S || !is_half_free(contention));
}

static double unheld_cache_bytes(const Contention *contention)
{
    const BudgetInput *input = &contention->last.memory;

    return rise(input->held_bytes, budget_scarcest(input)->available_bytes);
}

gboolean contention_is_streaming(const Contention *contention)
{
    return !is_half_free(contention) && contention->recent_streamed_bytes / STREAM_LIFE_S >
                                            unheld_cache_bytes(contention) / TURNOVER_S;
}

gboolean contention_is_quiet(const Contention *contention)
{
    return contention->scan_bytes_per_s == 0 && !programs_are_growing(contention);
}

double contention_interval_s(const Contention *contention, gboolean has_alarm)
{
    const BudgetInput *input = &contention->last.memory;
    double free_bytes = (double)(has_alarm ? &input->machine : budget_scarcest(input))->free_bytes;

    if (programs_are_growing(contention))
        return SHORTEST_INTERVAL_S;
    if (contention->scan_bytes_per_s == 0)
        return MAX(free_bytes / FASTEST_FILL_BYTES_PER_S, QUIET_INTERVAL_S);
    /* The first look at a stream has seen only its beginning, and cannot tell its speed. */
    if (!contention->was_scanning)
        return SHORTEST_INTERVAL_S;
    double pass_s = unheld_cache_bytes(contention) / contention->scan_bytes_per_s;
    return CLAMP(pass_s / LOOKS_IN_A_PASS, SHORTEST_INTERVAL_S, QUIET_INTERVAL_S);
}
