/* Whether this is a bad moment to speculate: memory or I/O pressure, or running on battery. It is
 * called on the main thread. */
#pragma once

#include "machine/filesystems.h"

typedef struct {
    guint name_hash;
    guint64 busy_ms;
} DiskTime;

typedef struct {
    DiskTime disks[256];
    guint count;
} DiskTimes;

/* The counters from the last look. Start it at zero. */
typedef struct {
    double time_s;
    guint64 memory_stall_us, io_stall_us;
    guint64 swapped_pages;
    DiskTimes disk_times;
    gboolean looked, has_psi;
} Load;

/* Takes a new look, and returns why speculation should hold back, or NULL. */
char *load_check(Load *load, const Config *config, const Filesystems *filesystems, double now_s);
