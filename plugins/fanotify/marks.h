/* What the kernel is asked to tell: execs on every local filesystem, and opens at times. */
#pragma once

#include "hostfs.h"

typedef struct {
    int fd;            /* the fanotify group */
    GPtrArray *points; /* one mount point for each marked filesystem */
    gboolean has_opens;
    gboolean has_muted;
} Marks;

/* Marks the filesystems that are mounted now. FALSE, with errno set, if none could be. */
gboolean marks_update(Marks *marks, const HostFs *hostfs);

void marks_set_opens(Marks *marks, gboolean on);

/* Has the kernel drop the execs of an open file, until marks_unmute(). */
void marks_mute(Marks *marks, int file_fd);
void marks_unmute(Marks *marks);
