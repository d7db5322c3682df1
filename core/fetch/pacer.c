#include "fetch/pacer.h"

/* The disk is free if it is busy for less than this share of a glance. */
#define GLANCE_US 40000
#define BUSY_SHARE 0.3
/* A batch that met somebody else's reads is followed by this many times its length in rest, which
 * keeps our share of a disk in use under 4%. */
#define REST_FACTOR 25
/* Less than this is an error of accounting. */
#define FOREIGN_BYTES 2048
#define DRAIN_LIMIT_US (2 * G_TIME_SPAN_SECOND)

gboolean pacer_disk_sleeps(const Device *device, DiskHistory *history, int disk_idle_s)
{
    DeviceStats stats;
    gint64 now_us = g_get_monotonic_time();

    if (!device->rotating || !device_read_stats(device, &stats))
        return FALSE;
    if (stats.completed != history->completed || !history->active_us)
        *history = (DiskHistory){stats.completed, now_us};
    /* A drive's own standby timer does not show in /sys, and asking means opening the device. */
    return device_is_suspended(device) ||
           (disk_idle_s > 0 && now_us - history->active_us > disk_idle_s * G_TIME_SPAN_SECOND);
}

/* Waits for the batch to be read, and returns whether anybody else has been reading too. */
static gboolean drain(Pacer *pacer)
{
    guint64 own_bytes = pacer->job->read_bytes - pacer->own_bytes;
    DeviceStats now = pacer->stats;

    for (gulong nap_us = 100; device_read_stats(pacer->device, &now);
         nap_us = MIN(2 * nap_us, 2000)) {
        if (now.in_flight == 0 || now.read_bytes - pacer->stats.read_bytes >= own_bytes ||
            g_get_monotonic_time() - pacer->since_us > DRAIN_LIMIT_US || pacer->job->cancelled)
            break;
        g_usleep(nap_us);
    }
    return now.in_flight > 0 ||
           now.read_bytes - pacer->stats.read_bytes > own_bytes + FOREIGN_BYTES;
}

/* Rests until `until_us`, and then until the disk is free. */
static gboolean await_free_disk(Pacer *pacer, gint64 until_us)
{
    Job *job = pacer->job;
    DeviceStats before;
    DeviceStats after;

    while (device_read_stats(pacer->device, &before)) {
        gint64 start_us = g_get_monotonic_time();
        g_usleep(GLANCE_US);
        gint64 now_us = g_get_monotonic_time();
        if (job->cancelled || !device_read_stats(pacer->device, &after))
            break;
        /* Time spent on a request is only counted when it ends. */
        gboolean busy = (double)(after.busy_ms - before.busy_ms) * 1000 >
                            BUSY_SHARE * (double)(now_us - start_us) ||
                        (before.in_flight > 0 && after.completed == before.completed);
        if (!busy && now_us >= until_us)
            break;
        if (busy && job->superseded) {
            job->held_by = "is busy";
            return FALSE;
        }
    }
    return !job->cancelled;
}

gboolean pacer_wait(Pacer *pacer)
{
    gboolean free = !pacer->job->cancelled;

    if (!pacer->started) {
        free = free && await_free_disk(pacer, 0);
    } else if (pacer->job->read_bytes > pacer->own_bytes && drain(pacer)) {
        gint64 now_us = g_get_monotonic_time();
        gint64 batch_us = MIN(now_us - pacer->since_us, DRAIN_LIMIT_US / 4);
        free = await_free_disk(pacer, now_us + REST_FACTOR * batch_us);
    }
    pacer->started = TRUE;
    pacer->own_bytes = pacer->job->read_bytes;
    pacer->since_us = g_get_monotonic_time();
    device_read_stats(pacer->device, &pacer->stats);
    return free;
}
