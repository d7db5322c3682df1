#include "fetch/metadata.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "fetch/ext4.h"
#include "fetch/pagecache.h"
#include "safeopen.h"

/* Of a directory larger than this, a launch needs only a few blocks, and we cannot tell which. */
#define MAX_DIRECTORY_BYTES ((guint64)1 << 20)
/* Ranges are joined across a gap of this size, which costs less than a second request. */
#define GAP_PAGES 8
/* The sweep is made if at least so many of a sample of the names would take I/O to look up. */
#define SAMPLED_NAMES 32
#define UNCACHED_NAMES 4

/* Opens nothing but the block device that the volume is on. Returns -1 if it may not. */
static int open_device(const Volume *volume, Users *users)
{
    struct stat status;

    if (!volume->metadata_node || !access_become(users, 0) ||
        stat(volume->metadata_node, &status) < 0 || !S_ISBLK(status.st_mode) ||
        status.st_rdev != volume->device)
        return -1;
    int fd = open(volume->metadata_node, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd >= 0)
        posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
    return fd;
}

/* Device numbers can change at each boot, so a filesystem is known by where it is mounted. */
static guint32 hash_mount(const JobMount *mount)
{
    return g_str_hash(mount->point);
}

/* ---- Finding ---- */

typedef struct {
    const JobMount *mount;
    Ext4 layout;
    GHashTable *seen; /* the paths that have been dealt with */
    GArray *ranges;   /* MetadataRange */
} Search;

static void add_bytes(Search *search, guint64 position, guint64 length)
{
    guint64 end_page = (position + length + PAGE_BYTES - 1) / PAGE_BYTES;
    MetadataRange range = {.mount_hash = hash_mount(search->mount),
                           .first_page = position / PAGE_BYTES};

    range.pages = (guint32)(end_page - range.first_page);
    if (range.first_page <= METADATA_LAST_PAGE)
        g_array_append_val(search->ranges, range);
}

static void add_directory_blocks(Search *search, int found, const struct stat *status)
{
    guint64 size = (guint64)status->st_size;
    guint64 position = 0;
    guint64 contiguous = 0;

    if (size > MAX_DIRECTORY_BYTES)
        return;
    int fd = safeopen_reopen(found, status->st_mode);
    if (fd < 0)
        return;
    for (guint64 offset = 0; offset < size && pagecache_locate(fd, offset, &position, &contiguous);
         offset += contiguous)
        add_bytes(search, position, MIN(contiguous, size - offset));
    close(fd);
}

/* `is_read` says whether a directory's entries are needed, and not only its inode. */
static void add_path(Search *search, const char *path, gboolean is_read)
{
    struct stat status;
    guint64 position = 0;
    int found = access_look_up(path, TRUE, &status);

    if (found < 0)
        return;
    if (status.st_dev == search->mount->volume->device) {
        if (ext4_locate_inode(&search->layout, status.st_ino, &position))
            add_bytes(search, position, 1);
        if (is_read && S_ISDIR(status.st_mode))
            add_directory_blocks(search, found, &status);
    }
    close(found);
}

static void add_file_and_parents(Search *search, const JobFile *file)
{
    g_autofree char *path = g_strdup(file->path);
    gsize top_length = strlen(search->mount->point);

    add_path(search, path, file->flags & ENTRY_LISTED);
    while (strlen(path) > top_length) {
        char *slash = strrchr(path, '/');
        slash[slash == path] = '\0'; /* The root keeps its slash. */
        if (!g_hash_table_add(search->seen, g_strdup(path)))
            break;
        add_path(search, path, TRUE);
    }
}

static int compare_ranges(gconstpointer first, gconstpointer second)
{
    const MetadataRange *a = first;
    const MetadataRange *b = second;

    return (a->first_page > b->first_page) - (a->first_page < b->first_page);
}

static void append_joined(GArray *joined, GArray *ranges)
{
    MetadataRange *last = NULL;

    g_array_sort(ranges, compare_ranges);
    for (guint i = 0; i < ranges->len; i++) {
        const MetadataRange *range = &g_array_index(ranges, MetadataRange, i);
        guint64 end_page = range->first_page + range->pages;
        if (last && range->first_page <= last->first_page + last->pages + GAP_PAGES &&
            end_page - last->first_page <= METADATA_MAX_PAGES) {
            last->pages = MAX(last->pages, (guint32)(end_page - last->first_page));
        } else {
            g_array_append_val(joined, *range);
            last = &g_array_index(joined, MetadataRange, joined->len - 1);
        }
    }
}

static void search_mount(Job *job, guint mount, int device_fd, Users *users)
{
    g_autoptr(GHashTable) seen = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    g_autoptr(GArray) ranges = g_array_new(FALSE, FALSE, sizeof(MetadataRange));
    Search search = {.mount = job_mount(job, mount), .seen = seen, .ranges = ranges};

    if (!ext4_read_layout(&search.layout, device_fd))
        return;
    for (guint i = 0; i < job->files->len && !job->cancelled; i++) {
        const JobFile *file = job_file(job, i);
        if (file->mount == mount && access_become(users, file->uid))
            add_file_and_parents(&search, file);
    }
    append_joined(job->metadata, ranges);
}

void metadata_find(Job *job, Users *users)
{
    job->metadata = g_array_new(FALSE, FALSE, sizeof(MetadataRange));
    for (guint i = 0; i < job->mounts->len; i++) {
        int fd = open_device(job_mount(job, i)->volume, users);
        if (fd < 0)
            continue;
        search_mount(job, i, fd, users);
        close(fd);
    }
}

/* ---- Sweeping ---- */

/* The kernel may keep a name long after it has dropped the blocks that the name came from. */
static gboolean names_are_cached(const Job *job, Users *users)
{
    guint step = MAX(job->files->len / SAMPLED_NAMES, 1);
    guint uncached = 0;

    for (guint i = 0; i < job->files->len && uncached < UNCACHED_NAMES; i += step) {
        const JobFile *file = job_file(job, i);
        if (!access_become(users, file->uid))
            continue;
        int found = access_look_up(file->path, TRUE, NULL);
        if (found >= 0)
            close(found);
        else if (errno == EAGAIN)
            uncached++;
    }
    return uncached < UNCACHED_NAMES;
}

static void sweep_mount(const Job *job, const JobMount *mount, Users *users)
{
    guint32 mount_hash = hash_mount(mount);
    guint64 window_bytes = mount->volume->window_bytes;
    int fd = open_device(mount->volume, users);

    if (fd < 0)
        return;
    for (guint i = 0; i < job->metadata->len && !job->cancelled; i++) {
        const MetadataRange *range = &g_array_index(job->metadata, MetadataRange, i);
        guint64 end = (range->first_page + range->pages) * PAGE_BYTES;
        if (range->mount_hash != mount_hash)
            continue;
        for (guint64 start = range->first_page * PAGE_BYTES; start < end; start += window_bytes)
            posix_fadvise(fd, (off_t)start, (off_t)MIN(window_bytes, end - start),
                          POSIX_FADV_WILLNEED);
    }
    close(fd);
}

void metadata_sweep(Job *job, Users *users)
{
    if (!job->metadata || job->metadata->len == 0 || names_are_cached(job, users))
        return;
    guint64 before = thread_read_bytes();
    for (guint i = 0; i < job->mounts->len; i++)
        sweep_mount(job, job_mount(job, i), users);
    job->read_bytes += thread_read_bytes() - before;
}
