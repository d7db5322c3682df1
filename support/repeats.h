/* How often one program or command starts, and whether its starts are still worth hearing of.
 * The fanotify scanner calls this on the main thread, and the bpf scanner's programs call it in
 * the kernel, so it uses no library. Times are monotonic. */
#pragma once

#include <linux/types.h>
#include <stdbool.h>

#define REPEATS_SECOND_NS 1000000000ULL
/* A burst is many starts within one period. */
#define BURST_PERIOD_NS (2 * REPEATS_SECOND_NS)

/* A routine is what a status bar does: this many light runs in a row, which are neither part of one
 * burst nor far apart. Such a program keeps itself cached, so there is nothing to fetch for it. */
#define ROUTINE_RUNS 8
#define ROUTINE_MIN_GAP_NS (REPEATS_SECOND_NS / 2)
#define ROUTINE_MAX_GAP_NS (15 * REPEATS_SECOND_NS)
/* One start of a routine is still heard of in this time, so that the daemon knows it is in use. */
#define ROUTINE_MUTE_NS (300 * REPEATS_SECOND_NS)

#define BURST_OPTION                                                                               \
    {                                                                                              \
        "burst", PRELOAD_OPTION_INT, "32", 0, 1000000, NULL,                                       \
            "Starts of one program in 2 seconds after which the kernel drops the rest; 0 for no "  \
            "limit."                                                                               \
    }

struct repeats {
    __u64 period_start_ns, last_start_ns, last_light_run_ns, muted_until_ns;
    __u32 starts_in_period, light_runs;
};

static inline void repeats_add_start(struct repeats *repeats, __u64 now_ns)
{
    if (now_ns >= repeats->period_start_ns + BURST_PERIOD_NS) {
        repeats->period_start_ns = now_ns;
        repeats->starts_in_period = 0;
    }
    if (now_ns > repeats->last_start_ns + ROUTINE_MAX_GAP_NS)
        repeats->light_runs = 0;
    repeats->last_start_ns = now_ns;
    repeats->starts_in_period++;
}

static inline bool repeats_is_routine(const struct repeats *repeats)
{
    return repeats->light_runs >= ROUTINE_RUNS;
}

/* A light run is one that needed no disk. The kernel now and then evicts a page even of a program
 * in use, so after one heavy run a single light one restores a routine. */
static inline void repeats_add_run(struct repeats *repeats, __u64 now_ns, bool was_light)
{
    if (!was_light) {
        repeats->light_runs = repeats_is_routine(repeats) ? ROUTINE_RUNS - 1 : 0;
    } else if (now_ns >= repeats->last_light_run_ns + ROUTINE_MIN_GAP_NS) {
        repeats->last_light_run_ns = now_ns;
        repeats->light_runs++;
    }
}

/* Whether the period has had `limit` starts, so that the rest are dropped. 0 is no limit. */
static inline bool repeats_is_burst(const struct repeats *repeats, __u32 limit)
{
    return limit > 0 && repeats->starts_in_period >= limit;
}
