/* System calls that musl wraps only from 1.2.5 on, and names that it lacks. */
#pragma once

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#ifndef STATX_BASIC_STATS
#include <linux/stat.h>

static inline int statx(int fd, const char *path, int flags, unsigned mask, struct statx *status)
{
    return (int)syscall(SYS_statx, fd, path, flags, mask, status);
}
#endif

#ifndef AT_STATX_DONT_SYNC
#define AT_STATX_DONT_SYNC 0x4000
#endif

#ifndef RWF_NOWAIT
#define RWF_NOWAIT 8

static inline ssize_t preadv2(int fd, const struct iovec *parts, int count, off_t offset, int flags)
{
    return syscall(SYS_preadv2, fd, parts, count, (long)offset, (long)(offset >> 32), flags);
}
#endif
