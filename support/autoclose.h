/* `autoclose int fd = open(...)` closes the descriptor at the end of its scope, unless it is
 * negative, and leaves errno as it was. GLib has this as g_autofd only from 2.76 on. */
#pragma once

#include <errno.h>
#include <unistd.h>

static inline void close_if_open(const int *fd)
{
    int cause = errno;

    if (*fd >= 0)
        close(*fd);
    errno = cause;
}

#define autoclose __attribute__((cleanup(close_if_open)))
