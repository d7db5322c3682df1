#include "fetch/offer.h"

#include <fcntl.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "fetch/pagecache.h"
#include "hold/channel.h"
#include "safeopen.h"

#ifndef OPEN_TREE_CLONE
#define OPEN_TREE_CLONE 1 /* Linux 5.2 */
#endif

/* A mapping keeps its mount busy. So files are opened through a copy of the mount that is attached
 * nowhere, and the real one can be unmounted at any moment. -1 if that is refused. */
static int copy_mount(const char *point, Users *users)
{
    if (!access_become(users, 0))
        return -1;
    return (int)syscall(SYS_open_tree, AT_FDCWD, point,
                        OPEN_TREE_CLONE | O_CLOEXEC | AT_NO_AUTOMOUNT);
}

static gboolean is_root_mount(const JobMount *mount)
{
    return g_str_equal(mount->point, "/");
}

/* Closes `found`, and returns the same inode as the copy of its mount has it, or -1. */
static int find_in_copy(int found, const struct stat *status, int copy_fd, const char *relative)
{
    struct stat other;

    close(found);
    int fd = safeopen_look_up(copy_fd, relative + strspn(relative, "/"), FALSE);
    if (fd < 0 || (fstat(fd, &other) == 0 && other.st_dev == status->st_dev &&
                   other.st_ino == status->st_ino))
        return fd;
    close(fd);
    return -1;
}

/* The whole path is looked up first, since its user needs the right to every folder on it. */
static int open_file(const JobFile *file, const JobMount *mount, int copy_fd, Users *users,
                     struct stat *status)
{
    int found = access_look_up_as(users, file->uid, file->starter, file->known->path, TRUE, status);

    if (found >= 0 && !is_root_mount(mount))
        found = find_in_copy(found, status, copy_fd, file->known->path + strlen(mount->point));
    if (found < 0)
        return -1;
    int fd = S_ISREG(status->st_mode) ? safeopen_reopen(found, status->st_mode) : -1;
    close(found);
    return fd;
}

/* Returns FALSE if the holding process has gone. */
static gboolean offer_file(const Job *job, JobFile *file, int fd, const struct stat *status,
                           HolderRequest *request)
{
    g_autoptr(GArray) cached = g_array_new(FALSE, FALSE, sizeof(struct preload_range));
    guint64 size = (guint64)status->st_size;
    guint64 bytes = 0;

    file->missing_bytes = 0;
    for (guint i = 0; i < file->range_count; i++) {
        const JobRange *range = &g_array_index(job->ranges, JobRange, file->first_range + i);
        if (range->offset < size)
            file->missing_bytes += pagecache_add_cached(cached, fd, range->offset,
                                                        MIN(range->length, size - range->offset));
    }
    request->file = file->known->id;
    request->count = MIN(cached->len, HOLDER_MAX_RANGES);
    for (guint i = 0; i < request->count; i++) {
        request->ranges[i] = g_array_index(cached, struct preload_range, i);
        bytes += request->ranges[i].length;
    }
    if (bytes > 0 && !channel_send_file(job->holder_fd, request, fd))
        return FALSE;
    file->offered_bytes = bytes;
    return TRUE;
}

static void offer_mount(Job *job, guint index, Users *users)
{
    const JobMount *mount = job_mount(job, index);
    g_autofree HolderRequest *request = g_new0(HolderRequest, 1);
    int copy_fd = is_root_mount(mount) ? -1 : copy_mount(mount->point, users);
    struct stat status;

    if (copy_fd < 0 && !is_root_mount(mount)) {
        job->stopped_by = "has a mount that may not be copied, so its files are not held";
        return;
    }
    for (guint i = 0; i < job->files->len && !job->cancelled; i++) {
        JobFile *file = job_file(job, i);
        int fd = file->mount == index ? open_file(file, mount, copy_fd, users, &status) : -1;
        if (fd < 0)
            continue;
        if (!offer_file(job, file, fd, &status, request))
            job->cancelled = TRUE;
        close(fd);
    }
    if (copy_fd >= 0)
        close(copy_fd);
}

void offer_files(Job *job, Users *users)
{
    for (guint i = 0; i < job->mounts->len && !job->cancelled; i++)
        offer_mount(job, i, users);
}
