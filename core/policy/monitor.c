#include "policy/monitor.h"

/* Seeing that a file is cached takes about 10 microseconds, and less for each range or name.
 * Resting 200 times as long keeps such checks to 0.5% of a CPU. */
#define REST_S_PER_FILE 0.002
#define REST_S_PER_RANGE 0.0002
#define REST_S_PER_NAME 0.0005
/* The kernel evicts a few pages even of files in use, so a small gap is not worth a fetch. */
#define NEGLIGIBLE_DIVISOR 100
/* An app that starts over and over is checked this many times, and then once in each interval. */
#define EXEC_BURST 8
#define EXEC_INTERVAL_S 2.0
/* So many cycles go without a poll: the first after any change, the second after a vain poll. */
#define IDLE_CYCLES 3
#define LONG_IDLE_CYCLES 7
/* Cached names can go, and forecasts drift, with no sign in the size of the page cache. */
#define MAX_UNCHECKED_CYCLES 64

double monitor_rest_s(const Outcome *outcome)
{
    return outcome->files * REST_S_PER_FILE + outcome->ranges * REST_S_PER_RANGE +
           outcome->names * REST_S_PER_NAME;
}

Check residency_choose_check(Residency *residency, double now_s, gboolean cache_changed)
{
    /* A sample would tell nothing. */
    if (residency->opaque && cache_changed)
        residency->suspect = TRUE;

    if (residency->incomplete || (residency->suspect && now_s >= residency->rest_until_s))
        return CHECK_ALL;
    if (cache_changed)
        return CHECK_SAMPLE;
    return CHECK_NOTHING;
}

void residency_record(Residency *residency, double now_s, Check check, const Outcome *outcome)
{
    gboolean lacks_much = outcome->missing_bytes > outcome->wanted_bytes / NEGLIGIBLE_DIVISOR;

    if (check == CHECK_SAMPLE) {
        residency->suspect |= outcome->missing_bytes > 0;
        residency->incomplete |= lacks_much || (outcome->opaque_bytes > 0 && !residency->opaque);
    } else {
        residency->incomplete = lacks_much || outcome->cancelled || outcome->disk_problem;
        residency->opaque = outcome->opaque_bytes > 0;
        residency->rest_until_s = now_s + monitor_rest_s(outcome);
    }

    gboolean leads_to_full_check = check == CHECK_SAMPLE && residency->incomplete;
    if (outcome->fetched_bytes == 0 && !leads_to_full_check)
        rate_limit_charge(&residency->vain_execs, now_s, EXEC_INTERVAL_S);
}

gboolean residency_allows_exec(const Residency *residency, double now_s, gboolean is_helper)
{
    double burst_s = is_helper && !residency->incomplete ? 0 : (EXEC_BURST - 1) * EXEC_INTERVAL_S;

    return rate_limit_wait_s(&residency->vain_execs, now_s, burst_s) == 0;
}

void monitor_wake(Monitor *monitor)
{
    monitor->idle_cycles = 0;
    monitor->plan.suspect = TRUE;
}

gboolean monitor_is_idle(Monitor *monitor, guint64 changes)
{
    if (changes == monitor->changes && monitor->idle_cycles > 0) {
        monitor->idle_cycles--;
        return TRUE;
    }
    monitor->idle_cycles = changes == monitor->changes ? LONG_IDLE_CYCLES : IDLE_CYCLES;
    return FALSE;
}

void monitor_note_poll(Monitor *monitor, guint64 changes)
{
    monitor->changes = changes;
}

gboolean monitor_sees_turnover(const Monitor *monitor, CacheState cache, guint64 plan_bytes)
{
    guint64 resized_bytes =
        MAX(cache.bytes, monitor->cache.bytes) - MIN(cache.bytes, monitor->cache.bytes);

    return resized_bytes + (cache.evicted_bytes - monitor->cache.evicted_bytes) >
           plan_bytes / NEGLIGIBLE_DIVISOR;
}

Check monitor_choose_check(Monitor *monitor, double now_s, CacheState cache, guint64 plan_bytes)
{
    gboolean cache_changed = monitor_sees_turnover(monitor, cache, plan_bytes);

    if (cache_changed)
        monitor->cache = cache;
    if (++monitor->unchecked_cycles >= MAX_UNCHECKED_CYCLES)
        monitor->plan.suspect = TRUE;
    return residency_choose_check(&monitor->plan, now_s, cache_changed);
}

void monitor_begin_full_check(Monitor *monitor)
{
    monitor->plan.incomplete = TRUE;
    monitor->plan.suspect = FALSE;
    monitor->unchecked_cycles = 0;
}
