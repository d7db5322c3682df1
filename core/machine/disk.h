/* One real disk: a whole block device with nothing under it that can be followed. All that lies on
 * it shares one Disk, so pointers can be compared. Any thread may call these; none opens the device
 * or wakes it. */
#pragma once

#include "machine/speed.h"
#include "util/section.h"

typedef struct Disk Disk;

typedef struct {
    char scheduler[16]; /* "mq-deadline", "bfq" or "none"; empty if unknown */
    guint depth;        /* how many requests the device takes at once; 0 if unknown */
} DiskQueue;

/* `directory` is the whole disk's in /sys. `saved` has what disk_save() wrote in an earlier run,
 * and may be NULL. The daemon gets its disks from volumes. */
Disk *disk_new(const char *directory, const Section *saved);
void disk_save(Disk *disk, Section *section);
Disk *disk_ref(Disk *disk);
void disk_unref(Disk *disk);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Disk, disk_unref)

/* The kernel's name for it, such as "sda". */
const char *disk_name(const Disk *disk);

/* Whether its name has passed to another medium, as a loop device's or a card reader's does. */
gboolean disk_was_replaced(const Disk *disk);

/* What has been learned so far. This makes no system call. */
DiskSpeed disk_speed(Disk *disk);

/* Of an array of Disk. A read may go to any of them, so the slowest decides. */
DiskSpeed disks_slowest_speed(const GPtrArray *disks);
/* The same by speed_measured(), for claims of what was saved. */
DiskSpeed disks_measured_speed(const GPtrArray *disks);
/* The longest seek time of those that have been measured, or NAN if none has. */
double disks_measured_seek_s(const GPtrArray *disks);

/* FALSE if it has no counters. The speed is learned from these calls, so make one before and after
 * any sizeable read. */
gboolean disk_read_counters(Disk *disk, DiskCounters *counters);

/* The share of the time between two readings for which the disk was at work, from 0 to 1. */
double disk_busy_share(const DiskCounters *before, const DiskCounters *after);

DiskQueue disk_read_queue(const Disk *disk);

/* Whether a read might spin it up: the kernel has suspended it, or it has done nothing for
 * `idle_s`. An `idle_s` of 0 leaves out the second test. */
gboolean disk_is_asleep(Disk *disk, int idle_s);
