/* The residency monitor decides how much work to spend on finding out whether something is still
 * cached. The plan of speculation and each app at exec have a Residency, and the same rules apply
 * to all. It gets data and makes no system call. The main thread uses it. */
#pragma once

#include "fetch/outcome.h"
#include "util/rate-limit.h"

typedef enum {
    CHECK_NOTHING,
    CHECK_SAMPLE, /* see plan_sample() */
    CHECK_ALL,
} Check;

/* What is known of one plan. All zeros means that it is taken to be cached. */
typedef struct {
    gboolean incomplete;  /* the last check found more than a little missing, or did not end */
    gboolean opaque;      /* the kernel does not say what of it is cached */
    gboolean suspect;     /* there is a reason to check all of it once the rest is over */
    double rest_until_s;  /* this bounds what full checks cost */
    RateLimit vain_execs; /* this bounds how often execs are checked in vain */
    guint samples;        /* each takes different files */
} Residency;

/* How long to rest after a check of this size. */
double monitor_rest_s(const Outcome *outcome);

/* `cache_changed` is FALSE if nothing can have been evicted since the last call. */
Check residency_choose_check(Residency *residency, double now_s, gboolean cache_changed);
void residency_record(Residency *residency, double now_s, Check check, const Outcome *outcome);

/* Whether an app's exec may be checked at all. A program can start many times a second, so checks
 * that fetch nothing are rationed. A helper, such as a compiler in a build, gets no first burst. */
gboolean residency_allows_exec(const Residency *residency, double now_s, gboolean is_helper);

/* The machine's page cache. */
typedef struct {
    guint64 bytes;
    guint64 evicted_bytes; /* since boot */
} CacheState;

/* The daemon's cycles. While nothing happens, most of them skip all that they can. */
typedef struct {
    Residency plan;
    CacheState cache;  /* when it last gave a reason to look */
    guint64 changes;   /* Pipeline.changes, in the last cycle */
    guint idle_cycles; /* that may yet be skipped; none at first */
    guint unchecked_cycles;
} Monitor;

/* Has the next cycle skip nothing. */
void monitor_wake(Monitor *monitor);

/* What a poll of /proc finds is no reason for another: a status bar's `sleep` is new every time. */
void monitor_note_poll(Monitor *monitor, guint64 changes);

/* Call each of these once a cycle. The first returns whether nothing has happened lately. */
gboolean monitor_is_idle(Monitor *monitor, guint64 changes);
Check monitor_choose_check(Monitor *monitor, double now_s, CacheState cache, guint64 plan_bytes);

/* Whether the cache has changed enough for a plan of this size to have lost more than a little. */
gboolean monitor_sees_turnover(const Monitor *monitor, CacheState cache, guint64 plan_bytes);

/* The plan counts as incomplete until residency_record() says otherwise. */
void monitor_begin_full_check(Monitor *monitor);
