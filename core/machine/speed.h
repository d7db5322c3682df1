/* How long a disk takes to read, learned from its counters. This is arithmetic alone: it makes no
 * system call, and its caller does any locking. */
#pragma once

#include "plan/cost.h"

/* What the kernel has counted for a disk since it appeared. */
typedef struct {
    gint64 time_us; /* when it was read, on the monotonic clock */
    guint64 reads, read_bytes;
    guint64 completed; /* reads and writes */
    guint64 in_flight;
    guint64 read_ms, write_ms; /* summed over requests, so time in the queue counts too */
    guint64 busy_ms;           /* with any request in flight */
} DiskCounters;

typedef struct {
    DiskSpeed speed;
    double seek_weight, bandwidth_weight;   /* how many reads each figure rests on */
    double least_seek_s, least_seek_weight; /* the mean of the lower bounds on seek_s */
    DiskCounters learned_until;
} SpeedEstimate;

/* The speed of an ordinary hard disk or SSD, which the first few hundred reads outweigh. */
SpeedEstimate speed_estimate_new(gboolean claims_to_rotate);

/* A saved estimate, with each figure brought within what learning could have given. */
SpeedEstimate speed_estimate_bounded(SpeedEstimate estimate);

/* The speed of an ordinary "hdd", "sd" card or "ssd". FALSE for any other name. */
gboolean speed_of_kind(const char *name, DiskSpeed *speed);

/* Learns from the reads since `learned_until`, once there are enough of them. */
void speed_estimate_update(SpeedEstimate *estimate, const DiskCounters *now);

/* Whether the seek time is no longer mostly the first guess. */
gboolean speed_has_measured_seeks(const SpeedEstimate *estimate);
/* For saying what was saved. It is the estimate, but no slower than an SSD in a figure that is
 * still mostly the first guess, and on flash no slower in seeks than the counters prove. */
DiskSpeed speed_measured(const SpeedEstimate *estimate);

/* Whether seeks are so slow that reads are worth sorting by their place on the disk. */
gboolean speed_has_slow_seeks(const DiskSpeed *speed);
