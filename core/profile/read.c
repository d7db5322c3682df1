/* Reads a profile's file, whatever its path turns out to name. */
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "profile/format.h"
#include "util/error.h"

#define BLOCK_BYTES ((gsize)256 << 10)

static GBytes *read_up_to(int fd, gsize most_bytes)
{
    g_autoptr(GByteArray) bytes = g_byte_array_new();

    for (gssize count = 1; count > 0 && bytes->len < most_bytes;) {
        guint length = bytes->len;
        gsize wanted = MIN(BLOCK_BYTES, most_bytes - length);

        g_byte_array_set_size(bytes, length + (guint)wanted);
        count = read(fd, bytes->data + length, wanted);
        if (count < 0)
            return NULL;
        g_byte_array_set_size(bytes, length + (guint)count);
    }
    return g_byte_array_free_to_bytes(g_steal_pointer(&bytes));
}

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
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | (may_be_pipe ? 0 : O_NONBLOCK));
    /* Or the kernel would read ahead, into all that a look at its start does not need. */
    if (fd >= 0 && limit_bytes < PROFILE_MAX_BYTES)
        posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);

    GBytes *bytes = fd >= 0 ? read_up_to(fd, limit_bytes + 1) : NULL;
    if (!bytes)
        fail_errno(error, "cannot read %s", path);
    if (fd >= 0)
        close(fd);
    return bytes;
}

Profile *profile_load(const char *path, GError **error)
{
    g_autoptr(GBytes) bytes = profile_read_bytes(g_str_equal(path, "-") ? "/dev/stdin" : path,
                                                 PROFILE_MAX_BYTES, TRUE, error);

    return bytes ? profile_parse_bytes(bytes, path, error) : NULL;
}
