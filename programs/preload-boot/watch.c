#include "programs/preload-boot/watch.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/mount.h>
#include <string.h>
#include <sys/fanotify.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "mounts.h"
#include "scan/places.h"
#include "util/error.h"

#ifndef FAN_MARK_EVICTABLE
#define FAN_MARK_EVICTABLE 0x200 /* Linux 5.19 */
#endif

#define EVENTS (FAN_OPEN | FAN_MODIFY | FAN_ONDIR)
/* An event without a file handle holds a descriptor until it has been dealt with. */
#define EVENTS_PER_READ 128

struct Watch {
    int group_fd, folder_fd;
};

/* Returns the descriptor of a group that watches the path, or -1. */
static int new_group(guint init_flags, guint mark_flags, int directory_fd, const char *path)
{
    /* NOLINTBEGIN(misc-redundant-expression): O_LARGEFILE is 0 but on 32-bit machines. */
    int fd = fanotify_init(FAN_CLOEXEC | FAN_NONBLOCK | FAN_UNLIMITED_QUEUE | init_flags,
                           O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOATIME | O_LARGEFILE);
    /* NOLINTEND(misc-redundant-expression) */

    if (fd < 0 || fanotify_mark(fd, FAN_MARK_ADD | mark_flags, EVENTS, directory_fd, path) == 0)
        return fd;
    close(fd);
    return -1;
}

/* btrfs gives file handles only to a watch that is set through its top subvolume. That is mounted
 * for a moment, read-only and where no process can see it. */
static int new_btrfs_group(const char *folder)
{
    g_autoptr(GPtrArray) mounts = mounts_read("/proc", "self");
    const Mount *mount = mounts_find(mounts, folder);
    int context = mount ? (int)syscall(SYS_fsopen, "btrfs", FSOPEN_CLOEXEC) : -1;
    int top = -1;

    if (context < 0)
        return -1;
    if (syscall(SYS_fsconfig, context, FSCONFIG_SET_STRING, "source", mount->source, 0) == 0 &&
        syscall(SYS_fsconfig, context, FSCONFIG_SET_STRING, "subvolid", "5", 0) == 0 &&
        syscall(SYS_fsconfig, context, FSCONFIG_SET_FLAG, "ro", NULL, 0) == 0 &&
        syscall(SYS_fsconfig, context, FSCONFIG_CMD_CREATE, NULL, NULL, 0) == 0)
        top = (int)syscall(SYS_fsmount, context, FSMOUNT_CLOEXEC, 0);
    close(context);
    if (top < 0)
        return -1;
    int fd = new_group(FAN_REPORT_FID, FAN_MARK_FILESYSTEM, top, ".");
    close(top);
    return fd;
}

/* An event that waits in the queue pins the mount through which its file was opened, unless it has
 * a file handle in the place of a descriptor. Without handles, only our own mount is watched. */
Watch *watch_new(const char *folder, GError **error)
{
    int fd = new_group(FAN_REPORT_FID, FAN_MARK_FILESYSTEM, AT_FDCWD, folder);

    if (fd < 0 && errno == EXDEV)
        fd = new_btrfs_group(folder);
    if (fd < 0)
        fd = new_group(0, FAN_MARK_MOUNT, AT_FDCWD, folder);
    if (fd < 0) {
        fail_errno(error, "fanotify cannot watch %s", folder);
        return NULL;
    }
    return g_memdup2(&(Watch){fd, open(folder, O_RDONLY | O_CLOEXEC)}, sizeof(Watch));
}

void watch_free(Watch *watch)
{
    close(watch->group_fd);
    close(watch->folder_fd);
    g_free(watch);
}

/* This program, the daemon and its holder open files to fetch them, which is no use of them. */
static gboolean is_preload(pid_t pid)
{
    g_autofree char *path = g_strdup_printf("/proc/%d/comm", pid);
    g_autofree char *name = NULL;

    return g_file_get_contents(path, &name, NULL, NULL) && g_str_has_prefix(name, "preload");
}

/* What a person starts is left to the daemon. In the profile it would hold up the login. */
static gboolean is_in_app(pid_t pid)
{
    g_autofree char *unit = place_read_app_unit("/proc", pid);
    g_autofree char *own = unit ? place_read_app_unit("/proc", getpid()) : NULL;

    return g_strcmp0(unit, own) != 0;
}

static void handle_event(const Watch *watch, const struct fanotify_event_metadata *event,
                         WatchHandler handler, void *data)
{
    g_autofree char *link = g_strdup_printf("/proc/self/fd/%d", event->fd);
    g_autofree char *path = g_file_read_link(link, NULL);

    /* The first open and the first write are all that count, and the rest would cost every process
     * a little. A mark that was not evictable would keep its file in use. */
    fanotify_mark(watch->group_fd,
                  FAN_MARK_ADD | FAN_MARK_IGNORED_MASK | FAN_MARK_IGNORED_SURV_MODIFY |
                      FAN_MARK_EVICTABLE,
                  event->mask & (FAN_OPEN | FAN_MODIFY), AT_FDCWD, link);
    if (path && path[0] == '/')
        handler(data, path, (event->mask & FAN_MODIFY) != 0);
}

void watch_read(Watch *watch, WatchHandler handler, void *data)
{
    struct fanotify_event_metadata events[EVENTS_PER_READ], event;

    for (ssize_t length; (length = read(watch->group_fd, events, sizeof events)) > 0;) {
        for (char *next = (char *)events; next < (char *)events + length; next += event.event_len) {
            struct fanotify_event_info_fid *info = (void *)(next + sizeof event);

            /* After an event with a handle, the next is aligned to only four bytes. */
            memcpy(&event, next, sizeof event);
            /* A process of another pid namespace has the pid 0, and is no part of this boot. */
            gboolean counts = event.pid > 0 && !is_preload(event.pid) && !is_in_app(event.pid);
            if (counts && event.event_len > sizeof event)
                event.fd =
                    open_by_handle_at(watch->folder_fd, (void *)info->handle, O_PATH | O_CLOEXEC);
            if (counts && event.fd >= 0)
                handle_event(watch, &event, handler, data);
            if (event.fd >= 0)
                close(event.fd);
        }
    }
}
