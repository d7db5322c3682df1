/* Reads a profile's file, whatever its path turns out to name. */
#include <fcntl.h>
#include <sys/stat.h>

#include "autoclose.h"
#include "procfs.h"
#include "profile/format.h"
#include "util/error.h"

GBytes *profile_read_bytes(const char *path, gsize limit_bytes, gboolean may_be_pipe,
                           GError **error)
{
    struct stat status;

    /* Merely to open a device can have effects. */
    if (stat(path, &status) == 0 && !S_ISREG(status.st_mode) &&
        !(may_be_pipe && S_ISFIFO(status.st_mode))) {
        fail(error, "cannot read %s: it is not a regular file", path);
        return NULL;
    }
    autoclose int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | (may_be_pipe ? 0 : O_NONBLOCK));
    /* Or the kernel would read ahead, into all that a look at its start does not need. */
    if (fd >= 0 && limit_bytes < PROFILE_MAX_BYTES)
        posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);

    gsize length = 0;
    char *bytes = fd >= 0 ? procfs_read_fd(fd, limit_bytes + 1, &length) : NULL;
    if (bytes)
        return g_bytes_new_take(bytes, length);
    fail_errno(error, "cannot read %s", path);
    return NULL;
}

Profile *profile_load(const char *path, GError **error)
{
    g_autoptr(GBytes) bytes = profile_read_bytes(g_str_equal(path, "-") ? "/dev/stdin" : path,
                                                 PROFILE_MAX_BYTES, TRUE, error);

    return bytes ? profile_parse_bytes(bytes, path, error) : NULL;
}
