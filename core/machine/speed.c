/* The counters do not say which reads needed a seek, or how many were served at once. So a stretch
 * of reads gives only bounds for each figure, and an estimate moves only when it is outside them.
 * That is why our own sorted sweeps do not make a hard disk look like flash. */
#include "machine/speed.h"

#include <math.h>

static const DiskSpeed hard_disk = {0.008, 120e6};
static const DiskSpeed card = {0.001, 20e6};
static const DiskSpeed flash = {0.0002, 500e6};
/* SD cards and USB sticks answer in about 1 ms, and the fastest hard disks in 4 ms. */
#define SLOW_SEEK_S 0.002
/* The fastest hard disks read 300 MB/s. */
#define BEYOND_HARD_DISKS_BYTES_PER_S 400e6
/* No device is outside these, so counters that are cannot do lasting harm. */
static const DiskSpeed slowest = {0.1, 100e3};
static const DiskSpeed fastest = {1e-6, 100e9};

/* Busy time is counted in ticks of up to 10 ms, which a shorter stretch would mostly measure. */
#define MIN_READS 32
#define MIN_BUSY_MS 40
/* Weights, in reads. One odd stretch moves an established estimate a quarter of the way. */
#define CLAIM_WEIGHT 32
#define MEASURED_WEIGHT 256
#define MAX_STRETCH_WEIGHT 500
#define MAX_WEIGHT 1500
/* For the bandwidth, a larger read weighs as several of this size. */
#define WEIGHT_BYTES (128 << 10)
/* Reads that average more than this are often sequential, and may have needed no seek. */
#define SCATTERED_READ_BYTES (64 << 10)
/* Below this, a wrong bandwidth hardly changes what is left over for the seek. */
#define SMALL_READ_BYTES (32 << 10)
/* Reads that average this much are nearly all parts of long runs, so at most half of their time can
 * have gone into seeks. */
#define LARGE_READ_BYTES (512 << 10)

typedef struct {
    double reads, bytes;
    double latency_s;                 /* of the average read */
    double least_busy_s, most_busy_s; /* with reads, whatever the writes among them took */
} Stretch;

gboolean speed_of_kind(const char *name, DiskSpeed *speed)
{
    if (g_str_equal(name, "hdd"))
        *speed = hard_disk;
    else if (g_str_equal(name, "sd"))
        *speed = card;
    else if (g_str_equal(name, "ssd"))
        *speed = flash;
    else
        return FALSE;
    return TRUE;
}

SpeedEstimate speed_estimate_new(gboolean claims_to_rotate)
{
    return (SpeedEstimate){claims_to_rotate ? hard_disk : flash, CLAIM_WEIGHT, CLAIM_WEIGHT};
}

SpeedEstimate speed_estimate_bounded(SpeedEstimate estimate)
{
    DiskSpeed *speed = &estimate.speed;

    speed->seek_s = CLAMP(speed->seek_s, fastest.seek_s, slowest.seek_s);
    speed->bytes_per_s = CLAMP(speed->bytes_per_s, slowest.bytes_per_s, fastest.bytes_per_s);
    estimate.seek_weight = MIN(estimate.seek_weight, MAX_WEIGHT);
    estimate.bandwidth_weight = MIN(estimate.bandwidth_weight, MAX_WEIGHT);
    return estimate;
}

gboolean speed_has_measured_seeks(const SpeedEstimate *estimate)
{
    return estimate->seek_weight >= MEASURED_WEIGHT;
}

DiskSpeed speed_measured(const SpeedEstimate *estimate)
{
    DiskSpeed speed = estimate->speed;

    if (!speed_has_measured_seeks(estimate))
        speed.seek_s = MIN(speed.seek_s, flash.seek_s);
    /* The upper bound includes the wait behind our own queued reads, which a cold launch does not
     * have. On a hard disk it is the lower bound that misleads, since a sorted sweep hardly seeks.
     */
    if (!speed_has_slow_seeks(&speed) && estimate->least_seek_weight >= MEASURED_WEIGHT)
        speed.seek_s = CLAMP(estimate->least_seek_s, fastest.seek_s, speed.seek_s);
    if (estimate->bandwidth_weight < MEASURED_WEIGHT)
        speed.bytes_per_s = MAX(speed.bytes_per_s, flash.bytes_per_s);
    return speed;
}

gboolean speed_has_slow_seeks(const DiskSpeed *speed)
{
    return speed->seek_s >= SLOW_SEEK_S;
}

/* Devices differ by factors, so the step is taken on a logarithmic scale. */
static void move_towards(double *value, double *weight, double target, double reads)
{
    double added = MIN(reads, MAX_STRETCH_WEIGHT);

    *value *= pow(target / *value, added / (*weight + added));
    *weight = MIN(*weight + added, MAX_WEIGHT);
}

/* A bound may be zero, so this mean is an ordinary one. */
static void note_least_seek(SpeedEstimate *estimate, double least_s, double reads)
{
    double added = MIN(reads, MAX_STRETCH_WEIGHT);
    double weight = estimate->least_seek_weight + added;

    estimate->least_seek_s +=
        (CLAMP(least_s, 0, slowest.seek_s) - estimate->least_seek_s) * added / weight;
    estimate->least_seek_weight = MIN(weight, MAX_WEIGHT);
}

static void learn_seek(SpeedEstimate *estimate, const Stretch *stretch)
{
    DiskSpeed *speed = &estimate->speed;
    double read_bytes = stretch->bytes / stretch->reads;
    double least_s = (stretch->least_busy_s - stretch->bytes / speed->bytes_per_s) / stretch->reads;

    if (read_bytes > SCATTERED_READ_BYTES)
        return;
    double target_s = MIN(speed->seek_s, stretch->latency_s);
    if (read_bytes <= SMALL_READ_BYTES) {
        target_s = MAX(target_s, least_s);
        note_least_seek(estimate, least_s, stretch->reads);
    }
    move_towards(&speed->seek_s, &estimate->seek_weight,
                 CLAMP(target_s, fastest.seek_s, slowest.seek_s), stretch->reads);
}

static void learn_bandwidth(SpeedEstimate *estimate, const Stretch *stretch)
{
    DiskSpeed *speed = &estimate->speed;
    double read_bytes = stretch->bytes / stretch->reads;
    double least_transfer_s = stretch->least_busy_s - stretch->reads * speed->seek_s;

    if (read_bytes <= SCATTERED_READ_BYTES)
        return;
    if (read_bytes >= LARGE_READ_BYTES)
        least_transfer_s = MAX(least_transfer_s, stretch->least_busy_s / 2);
    double target = MAX(speed->bytes_per_s, stretch->bytes / stretch->most_busy_s);
    if (least_transfer_s > 0)
        target = MIN(target, stretch->bytes / least_transfer_s);
    move_towards(&speed->bytes_per_s, &estimate->bandwidth_weight,
                 CLAMP(target, slowest.bytes_per_s, fastest.bytes_per_s),
                 MAX(stretch->reads, stretch->bytes / WEIGHT_BYTES));
}

/* The times are 32 bits wide and wrap, and all start again if the disk is plugged in anew. */
static gboolean went_back(const DiskCounters *before, const DiskCounters *now)
{
    return now->reads < before->reads || now->read_bytes < before->read_bytes ||
           now->read_ms < before->read_ms || now->write_ms < before->write_ms ||
           now->busy_ms < before->busy_ms;
}

void speed_estimate_update(SpeedEstimate *estimate, const DiskCounters *now)
{
    const DiskCounters before = estimate->learned_until;

    if (went_back(&before, now)) {
        estimate->learned_until = *now;
        return;
    }
    guint64 reads = now->reads - before.reads;
    guint64 read_ms = now->read_ms - before.read_ms;
    guint64 busy_ms = now->busy_ms - before.busy_ms;
    guint64 write_ms = now->write_ms - before.write_ms;
    if (reads < MIN_READS || busy_ms < MIN_BUSY_MS)
        return;
    estimate->learned_until = *now;
    if (read_ms == 0)
        return;

    guint64 most_busy_ms = MIN(busy_ms, read_ms);
    const Stretch stretch = {
        .reads = (double)reads,
        .bytes = (double)(now->read_bytes - before.read_bytes),
        .latency_s = (double)read_ms / 1000 / (double)reads,
        .least_busy_s = (double)(most_busy_ms - MIN(write_ms, most_busy_ms)) / 1000,
        .most_busy_s = (double)most_busy_ms / 1000,
    };
    learn_seek(estimate, &stretch);
    learn_bandwidth(estimate, &stretch);
    /* Large reads say nothing of seeks, but they can disprove a claim to rotate. */
    if (estimate->seek_weight <= CLAIM_WEIGHT &&
        estimate->speed.bytes_per_s > BEYOND_HARD_DISKS_BYTES_PER_S)
        estimate->speed.seek_s = flash.seek_s;
}
