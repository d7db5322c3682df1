#include "hold/offer.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "fetch/lookup.h"
#include "fetch/pagecache.h"
#include "hold/channel.h"
#include "libc.h"

/* The device of a btrfs mount's own subvolume, or 0 on another filesystem. */
static dev_t find_subvolume(const JobMount *mount)
{
    struct statfs filesystem;
    struct stat status;

    if (statfs(mount->point, &filesystem) < 0 || (guint32)filesystem.f_type != BTRFS_SUPER_MAGIC)
        return 0;
    return stat(mount->point, &status) == 0 ? status.st_dev : 0;
}

/* Why a file must not stay open, although its mount may. NULL if it may. */
static const char *find_refusal(int fd, const struct stat *status, dev_t subvolume)
{
    struct statx details;

    if (statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &details) < 0)
        return "the kernel does not say whether they are encrypted";
    if (details.stx_attributes & STATX_ATTR_ENCRYPTED)
        return "they are encrypted, and an open file would keep its key in use";
    if (subvolume && status->st_dev != subvolume)
        return "they are in a snapshot or subvolume, which an open file would keep from being "
               "freed";
    return NULL;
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
    request->file = file->id;
    request->count = MIN(cached->len, HOLDER_MAX_RANGES);
    for (guint i = 0; i < request->count; i++) {
        request->ranges[i] = g_array_index(cached, struct preload_range, i);
        bytes += request->ranges[i].length;
    }
    if (bytes > 0 && !channel_send_file(GPOINTER_TO_INT(job->task_data), request, fd))
        return FALSE;
    file->offered_bytes = bytes;
    return TRUE;
}

static void offer_mount(Job *job, guint index, Users *users)
{
    g_autofree HolderRequest *request = g_new0(HolderRequest, 1);
    dev_t subvolume = access_become(users, 0) ? find_subvolume(job_mount(job, index)) : 0;
    struct stat status;

    for (guint i = 0; i < job->files->len && !job->cancelled; i++) {
        JobFile *file = job_file(job, i);
        int fd = file->mount == index ? lookup_open(file, users, TRUE, &status) : -1;
        if (fd < 0)
            continue;
        file->hold_refusal = find_refusal(fd, &status, subvolume);
        if (!file->hold_refusal && !offer_file(job, file, fd, &status, request))
            job->cancelled = TRUE;
        close(fd);
    }
}

void offer_files(Job *job, Users *users)
{
    for (guint i = 0; i < job->mounts->len && !job->cancelled; i++)
        offer_mount(job, i, users);
}
