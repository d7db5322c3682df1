#include "safeopen.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef RESOLVE_CACHED
#define RESOLVE_CACHED 0x20 /* Linux 5.12 */
#endif

int safeopen_look_up(int directory_fd, const char *path, gboolean cached_only)
{
    /* A link swapped into the path could lead onto a mount that hangs. */
    struct open_how how = {.flags = O_PATH | O_NOFOLLOW | O_CLOEXEC,
                           .resolve = RESOLVE_NO_SYMLINKS};

    if (cached_only)
        how.resolve |= RESOLVE_CACHED;
    int fd = (int)syscall(SYS_openat2, directory_fd, path, &how, sizeof how);
    if (fd >= 0 || (errno != ENOSYS && errno != EINVAL && errno != EPERM))
        return fd;

    /* The kernel, or a seccomp filter, is too old for the call or the flag. */
    if (cached_only) {
        errno = EAGAIN;
        return -1;
    }
    /* This follows links before the last name, but still opens nothing. */
    return openat(directory_fd, path, (int)how.flags);
}

int safeopen_reopen(int path_fd, mode_t mode)
{
    /* With O_NONBLOCK, the call does not wait for somebody's lease to be broken. */
    const int flags = O_RDONLY | O_CLOEXEC | O_NONBLOCK;
    char link[32];

    if (!S_ISREG(mode) && !S_ISDIR(mode))
        return -1;
    /* This reaches the inode that was checked, whatever has become of its name. */
    g_snprintf(link, sizeof link, "/proc/self/fd/%d", path_fd);
    int fd = open(link, flags | O_NOATIME);
    if (fd < 0 && errno == EPERM)
        fd = open(link, flags);
    return fd;
}
