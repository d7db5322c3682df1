#include "marks.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/fanotify.h>

#define OPEN_EVENTS (FAN_OPEN | FAN_ONDIR)

/* A mark on the filesystem, unlike one on a mount, holds in every mount namespace. */
static gboolean mark(const Marks *marks, guint action, guint64 events, const char *point)
{
    return fanotify_mark(marks->fd, action | FAN_MARK_FILESYSTEM | FAN_MARK_DONT_FOLLOW, events,
                         AT_FDCWD, point) == 0;
}

/* Whether the mount point leads to the mount, and by no server that could hang. */
static gboolean is_reachable(const HostFs *hostfs, const Mount *mount)
{
    for (guint i = 0; i < hostfs->mounts->len; i++) {
        const Mount *other = g_ptr_array_index(hostfs->mounts, i);
        if (other->class == MOUNT_REMOTE && !g_str_equal(other->type, "autofs") &&
            hostfs_below(mount->point, other->point))
            return FALSE;
    }
    return mounts_find(hostfs->mounts, mount->point) == mount;
}

gboolean marks_update(Marks *marks, const HostFs *hostfs)
{
    g_autoptr(GHashTable) devices = g_hash_table_new(g_int64_hash, g_int64_equal);
    guint64 events = FAN_OPEN_EXEC | (marks->has_opens ? OPEN_EVENTS : 0);
    int cause = ENODEV;

    /* Device numbers are reused, so a filesystem that looks marked may be a new one. */
    g_ptr_array_set_size(marks->points, 0);
    for (guint i = 0; i < hostfs->mounts->len; i++) {
        Mount *mount = g_ptr_array_index(hostfs->mounts, i);
        if (mount->class != MOUNT_LOCAL || g_hash_table_contains(devices, &mount->device) ||
            !is_reachable(hostfs, mount))
            continue;
        if (!mark(marks, FAN_MARK_ADD, events, mount->point)) {
            cause = errno;
            continue;
        }
        if (!marks->has_opens)
            mark(marks, FAN_MARK_REMOVE, OPEN_EVENTS, mount->point);
        g_hash_table_add(devices, &mount->device);
        g_ptr_array_add(marks->points, g_strdup(mount->point));
    }
    errno = cause;
    return marks->points->len > 0;
}

void marks_set_opens(Marks *marks, gboolean on)
{
    if (on == marks->has_opens)
        return;
    marks->has_opens = on;
    for (guint i = 0; i < marks->points->len; i++)
        mark(marks, on ? FAN_MARK_ADD : FAN_MARK_REMOVE, OPEN_EVENTS,
             g_ptr_array_index(marks->points, i));
}
