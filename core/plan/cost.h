/* How long a disk takes to read something. This is the one estimate of disk time, for whoever
 * orders, plans or scores reads. It is arithmetic alone, and any thread may use it. */
#pragma once

#include <glib.h>

/* machine/speed.h learns these figures. */
typedef struct {
    double seek_s; /* to reach data that does not follow the last read */
    double bytes_per_s;
} DiskSpeed;

static inline double cost_seconds(const DiskSpeed *disk, guint64 seeks, guint64 bytes)
{
    return (double)seeks * disk->seek_s + (double)bytes / disk->bytes_per_s;
}

/* A fetch at exec sorts its reads and overlaps them with the program's work, so the program waits
 * for about this share of the seeks that it would have made. It still waits for the bytes. */
#define COST_SORTED_SEEK_SHARE 0.2

static inline double cost_at_exec_seconds(const DiskSpeed *disk, guint64 seeks, guint64 bytes)
{
    return cost_seconds(disk, seeks, 0) * COST_SORTED_SEEK_SHARE + cost_seconds(disk, 0, bytes);
}

/* Ranges of a file that are no further apart than the kernel's usual read-ahead take one seek. */
#define COST_RUN_GAP_BYTES ((guint64)128 << 10)

/* An SSD serves a cold fault within 1 ms, so fetching from it is worth only CPU time that is idle.
 * A hard disk, an SD card and an xz mount take longer. */
static inline gboolean cost_is_slight(const DiskSpeed *disk)
{
    return cost_seconds(disk, 1, COST_RUN_GAP_BYTES) < 0.001;
}

/* A program that faults a range in waits for each read-ahead window. A longer range than this many
 * is read from end to end, and the kernel then reads ahead with no more seeks. */
#define COST_MOST_SEEKS_PER_RANGE 16
/* A cold folder takes one seek for its entries, and one for the inodes of its files. */
#define COST_SEEKS_PER_FOLDER 2

static inline guint64 cost_fault_seeks(guint64 bytes)
{
    return MIN((bytes + COST_RUN_GAP_BYTES - 1) / COST_RUN_GAP_BYTES, COST_MOST_SEEKS_PER_RANGE);
}

/* The longest gap that the disk passes over in less time than it takes to seek. */
static inline guint64 cost_seek_bytes(const DiskSpeed *disk)
{
    return (guint64)(disk->seek_s * disk->bytes_per_s);
}
