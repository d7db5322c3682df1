#include "fetch/pacer.h"

#include "fetch/pagecache.h"
#include "fetch/scheduler.h"
#include "machine/cpus.h"

/* A disk is free if it is busy for less than this share of one interval. */
#define INTERVAL_US 40000
#define BUSY_SHARE 0.3
/* A login leaves a CPU free now and then, and seldom for so many intervals. */
#define FREE_CPU_LOOKS 4
/* Less than this is an error of accounting. */
#define FOREIGN_BYTES 2048
#define BATCH_END_LIMIT_US (2 * G_TIME_SPAN_SECOND)
/* A program that turns to a disk later than this is no longer starting. */
#define WAKING_LIMIT_US (5 * G_TIME_SPAN_SECOND)

gboolean pacer_read_counters(const Job *job, DiskCounters *sum)
{
    gboolean any = FALSE;

    *sum = (DiskCounters){0};
    for (guint i = 0; i < job->disks->len; i++) {
        DiskCounters counters;
        if (!disk_read_counters(job->disks->pdata[i], &counters))
            continue;
        sum->read_bytes += counters.read_bytes;
        sum->in_flight += counters.in_flight;
        sum->completed += counters.completed;
        sum->busy_ms += counters.busy_ms;
        sum->time_us = counters.time_us;
        any = TRUE;
    }
    return any;
}

gboolean pacer_disk_sleeps(const Job *job)
{
    for (guint i = 0; i < job->mounts->len; i++) {
        if (volume_sleeping_disk(job_mount(job, i)->volume, job->disk_idle_s))
            return TRUE;
    }
    return FALSE;
}

gboolean pacer_await_waking(const Job *job)
{
    gint64 deadline_us = g_get_monotonic_time() + WAKING_LIMIT_US;

    while (pacer_disk_sleeps(job)) {
        if (job->cancelled || g_get_monotonic_time() > deadline_us)
            return FALSE;
        g_usleep(INTERVAL_US);
    }
    return TRUE;
}

/* Waits for the batch to be read, and returns whether anybody else has used the disks too. */
static gboolean await_batch_end(const Pacer *pacer)
{
    guint64 own_bytes = pacer->job->read_bytes - pacer->own_bytes;
    gulong sleep_us = 100;
    DiskCounters now;

    while (pacer_read_counters(pacer->job, &now)) {
        guint64 all_bytes = now.read_bytes - pacer->counters.read_bytes;
        if (now.in_flight == 0 || all_bytes >= own_bytes || pacer->job->cancelled ||
            g_get_monotonic_time() - pacer->since_us > BATCH_END_LIMIT_US)
            return now.in_flight > 0 || all_bytes > own_bytes + FOREIGN_BYTES;
        g_usleep(sleep_us);
        sleep_us = MIN(2 * sleep_us, 2000);
    }
    return FALSE;
}

/* A loop device reads ahead in its image, and the disk counts that as nobody's. */
static gboolean knows_own_reads(const Job *job)
{
    for (guint i = 0; i < job->mounts->len; i++) {
        if (job_mount(job, i)->volume->has_loop_device && job_mount(job, i)->volume->unpacking)
            return FALSE;
    }
    return TRUE;
}

/* Watches the disks for one interval. */
static gboolean any_disk_is_busy(const Job *job)
{
    g_autofree DiskCounters *before = g_new0(DiskCounters, job->disks->len);
    gboolean busy = FALSE;

    for (guint i = 0; i < job->disks->len; i++)
        disk_read_counters(job->disks->pdata[i], &before[i]);
    g_usleep(INTERVAL_US);
    for (guint i = 0; i < job->disks->len; i++) {
        DiskCounters after;
        if (disk_read_counters(job->disks->pdata[i], &after))
            busy |= disk_busy_share(&before[i], &after) > BUSY_SHARE;
    }
    return busy;
}

/* Rests until `until_us`, and then until the disks are free. */
static gboolean await_free_disks(Job *job, gint64 until_us)
{
    while (!job->cancelled) {
        gboolean busy = any_disk_is_busy(job);
        if (!busy && g_get_monotonic_time() >= until_us)
            return TRUE;
        if (busy && job->superseded) {
            job->stopped_by = "is busy";
            break;
        }
    }
    return FALSE;
}

/* Somebody else may have used the disks during the batch that has just ended. */
static gboolean yield_disks(const Pacer *pacer)
{
    gint64 now_us = g_get_monotonic_time();
    double rest_s = schedule_rest_s((double)(now_us - pacer->since_us) / G_USEC_PER_SEC);
    DiskCounters now;

    if (knows_own_reads(pacer->job))
        return await_free_disks(pacer->job, now_us + (gint64)(rest_s * G_USEC_PER_SEC));
    pacer_read_counters(pacer->job, &now);
    return disk_busy_share(&pacer->counters, &now) <= BUSY_SHARE || await_free_disks(pacer->job, 0);
}

void pacer_yield_cpus(Pacer *pacer)
{
    double used_s = pacer->cpu_s > 0 ? cpus_used_s() - pacer->cpu_s : 0;
    gint64 until_us = g_get_monotonic_time() + (gint64)(schedule_rest_s(used_s) * G_USEC_PER_SEC);
    guint looks_left = 1; /* that must find a CPU free, in a row */

    while (pacer->job->proc_root && !pacer->job->cancelled && g_get_monotonic_time() < until_us) {
        looks_left = cpus_are_all_taken(pacer->job->proc_root) ? FREE_CPU_LOOKS : looks_left - 1;
        if (looks_left == 0)
            break;
        g_usleep(CLAMP(until_us - g_get_monotonic_time(), 0, INTERVAL_US));
    }
    pacer->cpu_s = cpus_used_s();
}

static void begin_batch(Pacer *pacer)
{
    pacer_yield_cpus(pacer);
    pacer->own_bytes = pacer->job->read_bytes;
    pacer->since_us = g_get_monotonic_time();
    pacer_read_counters(pacer->job, &pacer->counters);
}

gboolean pacer_await_turn(Pacer *pacer)
{
    Job *job = pacer->job;
    gboolean free = TRUE;

    if (!pacer->since_us) {
        if (pacer_read_counters(job, &pacer->counters))
            free = await_free_disks(job, 0);
    } else if (job->read_bytes > pacer->own_bytes && await_batch_end(pacer)) {
        free = yield_disks(pacer);
    }
    begin_batch(pacer);
    return free && !job->cancelled;
}

Pacer pacer_begin_steps(Job *job)
{
    Pacer pacer = {.job = job, .thread_bytes = thread_read_bytes()};

    begin_batch(&pacer);
    return pacer;
}

gboolean pacer_end_step(Pacer *pacer)
{
    guint64 bytes = thread_read_bytes() - pacer->thread_bytes;

    if (bytes == 0)
        return TRUE;
    pacer->thread_bytes += bytes;
    pacer->job->read_bytes += bytes;
    return pacer_await_turn(pacer);
}
