/* Whether this is a bad moment to speculate: memory or I/O pressure, or running on battery. */
#pragma once

#include "config/config.h"

typedef struct {
    guint64 major, minor, busy_ms;
} DiskTime;

/* The counters from the last look. Start it at zero. */
typedef struct {
    double time_s;
    guint64 memory_stall_us, io_stall_us;
    guint64 swapped_pages;
    guint64 reclaims;    /* changes when the kernel drops cached names and inodes */
    DiskTime disks[256]; /* those that have ever been busy */
    guint disk_count;
    gboolean looked, has_psi;
} Load;

/* Takes a new look, and returns why speculation should hold back, or NULL. */
char *load_check(Load *load, const Config *config, double now_s);
