#include "plan/contention.h"

#include <math.h>
#include <unistd.h>

/* Something lacks room if it has read this share of the cache again within about so many seconds.
 * Less is normal: a program that wakes up finds a few of its pages gone. */
#define REFAULT_SHARE (1.0 / 64)
#define LEAST_REFAULT_BYTES 2e6
#define REFAULT_LIFE_S 4.0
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
    return look->counters.scanned_for_machine > last->counters.scanned_for_machine;
}

static double count_refault_bytes(const MemoryLook *last, const MemoryLook *look)
{
    double bytes = bytes_risen(last->counters.activated, look->counters.activated) +
                   bytes_risen(last->counters.swapped_in, look->counters.swapped_in);

    if (machine_is_short(last, look))
        return bytes;
    if (!memory_is_tight(&look->memory.cgroup) || last->memory.cgroup.total_bytes == 0)
        return 0;
    return MIN(bytes, bytes_risen(last->memory.cgroup.refaulted_pages,
                                  look->memory.cgroup.refaulted_pages));
}

static void count_changes(Contention *contention, const MemoryLook *last, const MemoryLook *look)
{
    double elapsed_s = MAX(look->time_s - last->time_s, 1e-3);
    double own_bytes = rise(last->own_read_bytes, look->own_read_bytes);
    double refault_bytes = MAX(count_refault_bytes(last, look) - own_bytes, 0);
    double streamed_bytes = 0;

    contention->scan_bytes_per_s = 0;
    if (machine_is_short(last, look) || memory_is_tight(&look->memory.cgroup)) {
        contention->scan_bytes_per_s =
            bytes_risen(last->counters.scanned, look->counters.scanned) / elapsed_s;
        streamed_bytes = bytes_risen(last->counters.evicted, look->counters.evicted);
        streamed_bytes = MAX(streamed_bytes - own_bytes, 0);
    }
    if (contention->scan_bytes_per_s > 0)
        contention->scanned_s = look->time_s;

    if (last->time_s > contention->excused_until_s)
        contention->excused_bytes = 0;
    double excused_bytes = MIN(refault_bytes, contention->excused_bytes);
    contention->excused_bytes -= excused_bytes;

    /* After a long interval, only the part that fell into its end counts as recent. */
    contention->recent_refault_bytes *= exp(-elapsed_s / REFAULT_LIFE_S);
    contention->recent_refault_bytes +=
        (refault_bytes - excused_bytes) * MIN(REFAULT_LIFE_S / elapsed_s, 1);
    contention->recent_streamed_bytes *= exp(-elapsed_s / STREAM_LIFE_S);
    contention->recent_streamed_bytes += streamed_bytes * MIN(STREAM_LIFE_S / elapsed_s, 1);
    contention->streamed_bytes += streamed_bytes;
}

gboolean contention_look(Contention *contention, const MemoryLook *look)
{
    double available_bytes = (double)budget_scarcest(&look->memory)->available_bytes;

    if (contention->has_looked)
        count_changes(contention, &contention->last, look);
    contention->last = *look;
    contention->has_looked = TRUE;
    if (contention->recent_refault_bytes <= MAX(available_bytes * REFAULT_SHARE, LEAST_REFAULT_BYTES))
        return FALSE;
    contention->recent_refault_bytes = 0;
    return TRUE;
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

gboolean contention_is_resting(const Contention *contention, double now_s)
{
    const Memory *memory = budget_scarcest(&contention->last.memory);
    double rested_s = now_s - (contention->rest_until_s - contention->rest_s);

    return now_s < contention->rest_until_s &&
           (rested_s < FIRST_REST_S || memory->free_bytes < memory->total_bytes / 2);
}

static double unheld_cache_bytes(const Contention *contention)
{
    const BudgetInput *input = &contention->last.memory;

    return rise(input->held_bytes, budget_scarcest(input)->available_bytes);
}

gboolean contention_is_streaming(const Contention *contention)
{
    return contention->recent_streamed_bytes / STREAM_LIFE_S >
           unheld_cache_bytes(contention) / TURNOVER_S;
}

double contention_interval_s(const Contention *contention)
{
    double free_bytes = (double)budget_scarcest(&contention->last.memory)->free_bytes;

    if (contention->scan_bytes_per_s == 0)
        return MAX(free_bytes / FASTEST_FILL_BYTES_PER_S, QUIET_INTERVAL_S);
    double pass_s = unheld_cache_bytes(contention) / contention->scan_bytes_per_s;
    return CLAMP(pass_s / LOOKS_IN_A_PASS, SHORTEST_INTERVAL_S, QUIET_INTERVAL_S);
}
