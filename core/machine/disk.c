#include "machine/disk.h"

#include <math.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "procfs.h"

#define SECTOR_BYTES 512

struct Disk {
    gatomicrefcount references;
    char *directory, *name;
    guint64 sequence; /* the kernel's number for the medium; 0 before Linux 5.15 */
    gboolean claims_to_rotate;
    guint model_hash; /* tells it from other kinds of disk, whatever its name is after a boot */

    pthread_mutex_t lock; /* for the rest */
    SpeedEstimate estimate;
    guint64 completed;
    gint64 active_us; /* when that count was last seen to move */
};

static guint64 read_number(const Disk *disk, const char *name)
{
    guint64 value = 0;

    procfs_read_number(disk->directory, name, &value);
    return value;
}

static gboolean read_stat(const Disk *disk, DiskCounters *counters)
{
    /* The columns of the kernel's Documentation/block/stat.rst. Older kernels end sooner. */
    enum {
        READS,
        READ_SECTORS = 2,
        READ_MS,
        WRITES,
        WRITE_MS = 7,
        IN_FLIGHT,
        BUSY_MS,
        DISCARD_MS = 14,
        FLUSH_MS = 16,
        COLUMNS
    };
    g_autofree char *text = procfs_read_text(disk->directory, "stat");
    guint64 column[COLUMNS] = {0};

    if (procfs_parse_numbers(text, column, COLUMNS) <= BUSY_MS)
        return FALSE;
    *counters = (DiskCounters){
        .time_us = g_get_monotonic_time(),
        .reads = column[READS],
        .read_bytes = column[READ_SECTORS] * SECTOR_BYTES,
        .completed = column[READS] + column[WRITES],
        .in_flight = column[IN_FLIGHT],
        .read_ms = column[READ_MS],
        .write_ms = column[WRITE_MS] + column[DISCARD_MS] + column[FLUSH_MS],
        .busy_ms = column[BUSY_MS],
    };
    return TRUE;
}

static gboolean restore_estimate(void *data, const char *tag, const struct preload_value *values,
                                 size_t count)
{
    Disk *disk = data;

    if (g_str_equal(tag, "disk") && record_has_shape(values, count, 0, 7) &&
        values[0].number == disk->model_hash)
        disk->estimate =
            speed_estimate_bounded((SpeedEstimate){{values[1].number, values[2].number},
                                                   values[3].number,
                                                   values[4].number,
                                                   values[5].number,
                                                   values[6].number});
    return TRUE;
}

void disk_save(Disk *disk, Section *section)
{
    pthread_mutex_lock(&disk->lock);
    SpeedEstimate known = disk->estimate;
    pthread_mutex_unlock(&disk->lock);
    const struct preload_value values[] = {
        VALUE_NUMBER(disk->model_hash),        VALUE_NUMBER(known.speed.seek_s),
        VALUE_NUMBER(known.speed.bytes_per_s), VALUE_NUMBER(known.seek_weight),
        VALUE_NUMBER(known.bandwidth_weight),  VALUE_NUMBER(known.least_seek_s),
        VALUE_NUMBER(known.least_seek_weight)};

    section_add(section, "disk", values, G_N_ELEMENTS(values));
}

Disk *disk_new(const char *directory, const Section *saved)
{
    Disk *disk = g_new0(Disk, 1);
    g_autofree char *model = procfs_read_text(directory, "device/model");
    DiskCounters counters;

    g_atomic_ref_count_init(&disk->references);
    pthread_mutex_init(&disk->lock, NULL);
    disk->directory = g_strdup(directory);
    disk->name = g_path_get_basename(directory);
    disk->sequence = read_number(disk, "diskseq");
    disk->claims_to_rotate = read_number(disk, "queue/rotational") != 0;
    disk->model_hash = g_str_hash(model ? model : "") * 1000003 +
                       (guint)(read_number(disk, "size") >> 10) * 2 + disk->claims_to_rotate;
    disk->estimate = speed_estimate_new(disk->claims_to_rotate);
    if (saved)
        section_foreach(saved, restore_estimate, disk);
    /* The reads since boot are the first lesson, but a loop device's count includes every file that
     * it has ever served. */
    if (g_str_has_prefix(disk->name, "loop"))
        read_stat(disk, &disk->estimate.learned_until);
    disk_read_counters(disk, &counters);
    return disk;
}

Disk *disk_ref(Disk *disk)
{
    g_atomic_ref_count_inc(&disk->references);
    return disk;
}

void disk_unref(Disk *disk)
{
    if (!g_atomic_ref_count_dec(&disk->references))
        return;
    pthread_mutex_destroy(&disk->lock);
    g_free(disk->directory);
    g_free(disk->name);
    g_free(disk);
}

const char *disk_name(const Disk *disk)
{
    return disk->name;
}

gboolean disk_was_replaced(const Disk *disk)
{
    return read_number(disk, "diskseq") != disk->sequence;
}

DiskSpeed disk_speed(Disk *disk)
{
    pthread_mutex_lock(&disk->lock);
    DiskSpeed speed = disk->estimate.speed;
    pthread_mutex_unlock(&disk->lock);
    return speed;
}

static DiskSpeed measured_speed(Disk *disk)
{
    pthread_mutex_lock(&disk->lock);
    DiskSpeed speed = speed_measured(&disk->estimate);
    pthread_mutex_unlock(&disk->lock);
    return speed;
}

static DiskSpeed find_slowest(const GPtrArray *disks, DiskSpeed (*speed_of)(Disk *disk))
{
    DiskSpeed slowest = speed_estimate_new(FALSE).speed;

    for (guint i = 0; i < disks->len; i++) {
        DiskSpeed speed = speed_of(disks->pdata[i]);
        if (i == 0 || speed.seek_s > slowest.seek_s)
            slowest = speed;
    }
    return slowest;
}

DiskSpeed disks_slowest_speed(const GPtrArray *disks)
{
    return find_slowest(disks, disk_speed);
}

DiskSpeed disks_measured_speed(const GPtrArray *disks)
{
    return find_slowest(disks, measured_speed);
}

double disks_measured_seek_s(const GPtrArray *disks)
{
    double seek_s = NAN;

    for (guint i = 0; i < disks->len; i++) {
        Disk *disk = disks->pdata[i];
        pthread_mutex_lock(&disk->lock);
        if (speed_has_measured_seeks(&disk->estimate))
            seek_s = fmax(seek_s, disk->estimate.speed.seek_s);
        pthread_mutex_unlock(&disk->lock);
    }
    return seek_s;
}

gboolean disk_read_counters(Disk *disk, DiskCounters *counters)
{
    if (!read_stat(disk, counters))
        return FALSE;
    pthread_mutex_lock(&disk->lock);
    speed_estimate_update(&disk->estimate, counters);
    if (counters->completed != disk->completed || counters->in_flight > 0 || !disk->active_us) {
        disk->completed = counters->completed;
        disk->active_us = counters->time_us;
    }
    pthread_mutex_unlock(&disk->lock);
    return TRUE;
}

double disk_busy_share(const DiskCounters *before, const DiskCounters *after)
{
    /* Some kernels count a request's time only when it ends. */
    if (before->in_flight > 0 && after->in_flight > 0 && after->completed == before->completed)
        return 1;

    double busy_us = 1000.0 * (double)(after->busy_ms - MIN(before->busy_ms, after->busy_ms));
    return MIN(busy_us / (double)MAX(after->time_us - before->time_us, 1), 1);
}

DiskQueue disk_read_queue(const Disk *disk)
{
    g_autofree char *schedulers = procfs_read_text(disk->directory, "queue/scheduler");
    DiskQueue queue = {0};

    /* The one in use is in brackets, unless there is no choice: "[mq-deadline] bfq none". */
    if (schedulers) {
        const char *bracket = strchr(schedulers, '[');
        g_strlcpy(queue.scheduler, bracket ? bracket + 1 : schedulers, sizeof queue.scheduler);
        queue.scheduler[strcspn(queue.scheduler, "] ")] = '\0';
    }
    /* SCSI, SATA and USB disks have the first. For others the driver's tags are the limit. */
    guint64 depth = read_number(disk, "device/queue_depth");
    if (depth == 0)
        depth = read_number(disk, "mq/0/nr_tags");
    queue.depth = (guint)MIN(depth, G_MAXUINT);
    return queue;
}

gboolean disk_is_asleep(Disk *disk, int idle_s)
{
    DiskSpeed speed = disk_speed(disk);
    DiskCounters counters;

    /* Flash suspends between any two requests, and wakes at no cost. */
    if (!disk->claims_to_rotate && !speed_has_slow_seeks(&speed))
        return FALSE;
    g_autofree char *status = procfs_read_text(disk->directory, "device/power/runtime_status");
    if (g_strcmp0(status, "suspended") == 0)
        return TRUE;
    /* Slow seeks alone may be a network's, and the claim alone a virtual disk's. */
    if (!disk->claims_to_rotate || idle_s <= 0 || !disk_read_counters(disk, &counters))
        return FALSE;

    /* A drive's own standby timer does not show in /sys, and asking means opening the device. */
    pthread_mutex_lock(&disk->lock);
    gboolean asleep = speed_has_slow_seeks(&disk->estimate.speed) &&
                      counters.time_us - disk->active_us > idle_s * G_TIME_SPAN_SECOND;
    pthread_mutex_unlock(&disk->lock);
    return asleep;
}
