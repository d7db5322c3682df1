/* What the kernel is asked to tell: execs on every local filesystem, and opens at times. For the
 * main thread. */
#pragma once

#include "hostfs.h"

typedef struct {
    int fd;            /* the fanotify group */
    GPtrArray *points; /* one mount point for each marked filesystem */
    gboolean has_opens;
} Marks;

/* Marks the filesystems that are mounted now. FALSE, with errno set, if none could be. */
gboolean marks_update(Marks *marks, const HostFs *hostfs);

void marks_set_opens(Marks *marks, gboolean on);
