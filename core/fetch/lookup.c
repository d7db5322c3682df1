#include "fetch/lookup.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "fetch/pagecache.h"
#include "fetch/replacement.h"
#include "fetch/scheduler.h"
#include "safeopen.h"

/* A file that was replaced is fetched whole up to this size, or to twice the end of its old ranges.
 */
#define REPLACED_BYTES ((guint64)64 << 20)
/* Programs that list a huge directory rarely do so to start. */
#define MAX_LISTING_BYTES (1 << 20)
#define RELATIME_SAFE_S (23 * 3600L)

static int look_up(JobFile *file, Users *users, gboolean cached_only, struct stat *status)
{
    int found = access_look_up_as(users, file->uid, file->starter, file->path, cached_only, status);

    if (found >= 0)
        file->state = FILE_PRESENT;
    else if (errno == EAGAIN)
        file->state = FILE_UNCACHED;
    else if (errno == ENOENT || errno == ENOTDIR || errno == ELOOP)
        file->state = FILE_ABSENT;
    else
        file->state = FILE_UNUSABLE;
    return found;
}

/* With no /proc, as in an empty root, only the name is left. The daemon always has /proc. */
static int reopen(const JobFile *file, int found, const struct stat *status)
{
    int fd = safeopen_reopen(found, status->st_mode);

    if (fd < 0 && errno == ENOENT && access("/proc/self/fd", F_OK) < 0)
        fd = open(file->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOFOLLOW | O_NOCTTY);
    return fd;
}

/* Closes `found`. */
static int open_regular(JobFile *file, int found, const struct stat *status)
{
    int fd = -1;

    if (S_ISREG(status->st_mode))
        fd = reopen(file, found, status);
    close(found);
    if (fd < 0)
        file->state = FILE_UNUSABLE;
    return fd;
}

int lookup_open(const JobFile *file, Users *users, gboolean cached_only, struct stat *status)
{
    JobFile copy = {.path = file->path, .uid = file->uid, .starter = file->starter};
    int found = look_up(&copy, users, cached_only, status);

    if (found < 0)
        return -1;
    return open_regular(&copy, found, status);
}

static guint64 piece_end(guint64 offset)
{
    return offset - offset % PIECE_BYTES + PIECE_BYTES;
}

/* Adds to `pieces`, if given, the pieces of a range that are not wholly cached. */
static guint64 find_missing(JobFile *file, int fd, const struct stat *status, JobRange range,
                            GArray *pieces)
{
    guint64 end = MIN(range.offset + range.length, (guint64)status->st_size);
    guint64 total = 0;

    for (guint64 offset = range.offset; offset < end; offset = piece_end(offset)) {
        Read piece = {.offset = offset,
                      .length = MIN(piece_end(offset), end) - offset,
                      .first_use = range.order};
        gint64 missing = -1;
        if (!file->opaque)
            missing = pagecache_missing(fd, status, offset, piece.length);
        file->opaque = missing < 0;
        total += (guint64)MAX(missing, 0);
        if (missing != 0 && pieces)
            g_array_append_val(pieces, piece);
    }
    return total;
}

static guint32 hash_residency(const JobFile *file, const JobRange *ranges, guint64 absent_bytes)
{
    guint64 hash = (guint64)file->version.inode_hash * 1000003 + absent_bytes;

    for (guint i = 0; i < file->range_count; i++)
        hash = (hash * 1000003 + ranges[i].offset) * 1000003 + ranges[i].length;
    return (guint32)(hash ^ hash >> 32);
}

/* Returns whether all that the file needs is known to be cached. */
static gboolean check_ranges(const Job *job, JobFile *file, int fd, const struct stat *status,
                             GArray *pieces)
{
    const JobRange *ranges = &g_array_index(job->ranges, JobRange, file->first_range);
    const JobRange *last = &ranges[file->range_count - 1];
    guint64 end = MIN(last->offset + last->length, (guint64)status->st_size);
    guint64 length = end - MIN(end, ranges->offset);
    guint32 hash = 0;

    replacement_check(file, fd, status);
    file->users_own = status->st_uid == file->uid && file->uid != 0;
    file->missing_bytes = 0;

    /* One count of the whole stretch saves one for each range, if it is full or has not moved. */
    if (file->range_count > 2 && length > 0) {
        gint64 absent = pagecache_unrequested(fd, ranges->offset, length);
        if (absent > 0 && (guint64)absent < length)
            hash = hash_residency(file, ranges, absent);
        if (absent == 0 || (hash && hash == file->residency_hash))
            return TRUE;
    }

    for (const JobRange *range = ranges; range <= last; range++)
        file->missing_bytes += find_missing(file, fd, status, *range, pieces);
    gboolean cached = file->missing_bytes == 0 && !file->opaque;
    file->residency_hash = cached ? hash : 0;
    return cached;
}

/* The ranges that were learned say little about the file that has replaced theirs. */
static JobRange whole_of_replaced(const Job *job, const JobFile *file)
{
    const JobRange *last =
        &g_array_index(job->ranges, JobRange, file->first_range + file->range_count - 1);

    return (JobRange){0, MAX(REPLACED_BYTES, 2 * (last->offset + last->length)), ORDER_LAST};
}

gboolean lookup_is_cached(const Job *job, JobFile *file, Users *users)
{
    struct stat status;
    const JobMount *mount = job_mount(job, file->mount);
    gboolean asks_server = (job->asks_local_servers && mount->is_local_fuse) ||
                           (job->mode.flags & JOB_READ_THROUGH && mount->has_server);
    int found = look_up(file, users, !asks_server, file->range_count ? &status : NULL);

    if (found < 0) {
        file->missing_bytes = file->state == FILE_UNCACHED ? file->wanted_bytes : 0;
        return file->state != FILE_UNCACHED;
    }
    if (file->range_count == 0)
        return close(found) == 0;

    int fd = open_regular(file, found, &status);
    if (fd < 0)
        return TRUE;
    gboolean cached = check_ranges(job, file, fd, &status, NULL);
    if (cached && file->ranges_void && job->spare_bytes > 0)
        cached = find_missing(file, fd, &status, whole_of_replaced(job, file), NULL) == 0;
    close(fd);
    return cached;
}

static gboolean take_spare(Job *job, guint64 bytes)
{
    if (atomic_fetch_sub(&job->spare_bytes, (gint64)bytes) >= (gint64)bytes)
        return TRUE;
    atomic_fetch_add(&job->spare_bytes, (gint64)bytes);
    return FALSE;
}

/* Reading across a small gap is cheaper than a second request. */
static void join_neighbours(Job *job, GArray *reads, guint64 gap_bytes)
{
    Read *read = (Read *)(void *)reads->data;
    guint kept = 0;

    for (guint i = 0; i < reads->len; i++) {
        Read *before = kept ? &read[kept - 1] : NULL;
        guint64 gap = before ? read[i].offset - before->offset - before->length : 0;
        if (!before || gap > gap_bytes || !take_spare(job, gap)) {
            read[kept++] = read[i];
        } else if (read[i].offset < piece_end(before->offset)) {
            before->length += gap + read[i].length;
            before->first_use = MIN(before->first_use, read[i].first_use);
        } else {
            before->length += gap;
            read[kept++] = read[i];
        }
    }
    g_array_set_size(reads, kept);
}

static void add_replaced(Job *job, JobFile *file, int fd, const struct stat *status, GArray *reads)
{
    g_autoptr(GArray) pieces = g_array_new(FALSE, FALSE, sizeof(Read));

    find_missing(file, fd, status, whole_of_replaced(job, file), pieces);
    for (guint i = 0; i < pieces->len && take_spare(job, g_array_index(pieces, Read, i).length);
         i++)
        g_array_append_val(reads, g_array_index(pieces, Read, i));
}

/* Positions count from the start of a volume, so each of a disk's volumes gets a stretch of its
 * own. That keeps the reads of one partition together. */
static guint64 volume_base(const Job *job, const JobFile *file)
{
    guint first = 0;

    while (job_mount(job, first)->volume->device != job_mount(job, file->mount)->volume->device)
        first++;
    return (guint64)first << 56;
}

static void locate_reads(GArray *reads, int fd, const struct stat *status, guint64 base)
{
    guint64 start = 0;
    guint64 position = 0;
    guint64 contiguous = 0;

    for (guint i = 0; i < reads->len; i++) {
        Read *read = &g_array_index(reads, Read, i);
        if (read->offset < start || read->offset - start >= contiguous) {
            start = read->offset;
            /* Inode numbers roughly follow the disk, so they stand in for unknown positions. */
            if (!pagecache_locate(fd, start, &position, &contiguous)) {
                position = (guint64)status->st_ino << 24;
                contiguous = G_MAXUINT64;
            }
        }
        read->position = base + position + (read->offset - start);
    }
}

/* Without O_NOATIME a listing would show as an access, so then there is none unless a user
 * asked for the fetch. */
static void list_directory(const Job *job, const JobFile *file, int found,
                           const struct stat *status)
{
    int fd = reopen(file, found, status);
    char buffer[32768];

    if (fd < 0)
        return;
    long count = job->mode.flags & JOB_ASKED_FOR || fcntl(fd, F_GETFL) & O_NOATIME;
    for (long total = 0; count > 0 && total < MAX_LISTING_BYTES; total += count)
        count = syscall(SYS_getdents64, fd, buffer, sizeof buffer);
    close(fd);
}

/* A long link keeps its text in a block. Reading it counts as an access, unless the mount says
 * otherwise: relatime leaves alone an access time that is later than any change, for a day. */
static void read_link(int found, const struct stat *status)
{
    struct statvfs mount;
    char text[1];

    if (status->st_blocks == 0 || fstatvfs(found, &mount) < 0)
        return;
    gboolean is_recent = status->st_atime > MAX(status->st_mtime, status->st_ctime) &&
                         time(NULL) - status->st_atime < RELATIME_SAFE_S;
    if (mount.f_flag & (ST_NOATIME | ST_RDONLY) || (mount.f_flag & ST_RELATIME && is_recent))
        (void)!readlinkat(found, "", text, sizeof text);
}

GArray *lookup_find_reads(Job *job, guint index, Users *users)
{
    JobFile *file = job_file(job, index);
    struct stat status;
    int found = look_up(file, users, FALSE, &status);

    file->missing_bytes = 0;
    if (found < 0)
        return NULL;
    if (file->range_count == 0) {
        if ((file->flags & ENTRY_LISTED) && S_ISDIR(status.st_mode))
            list_directory(job, file, found, &status);
        else if (S_ISLNK(status.st_mode) && job->mode.flags & JOB_ASKED_FOR)
            (void)!readlinkat(found, "", &(char){0}, 1);
        else if (S_ISLNK(status.st_mode))
            read_link(found, &status);
        close(found);
        return NULL;
    }

    int fd = open_regular(file, found, &status);
    if (fd < 0)
        return NULL;
    GArray *reads = g_array_new(FALSE, FALSE, sizeof(Read));
    check_ranges(job, file, fd, &status, reads);
    join_neighbours(job, reads, job->settings.gap_bytes);
    if (file->ranges_void)
        add_replaced(job, file, fd, &status, reads);
    gboolean stays_open = job->mode.flags & JOB_OPEN_ONCE && reads->len > 0 && fd > 0;
    for (guint i = 0; i < reads->len; i++) {
        Read *read = &g_array_index(reads, Read, i);
        read->file = index;
        read->open_fd = stays_open ? fd : 0;
        read->path = file->path;
        read->inode = status.st_ino;
    }
    if (job->settings.order == FETCH_ORDER_BLOCK)
        locate_reads(reads, fd, &status, volume_base(job, file));
    if (!stays_open)
        close(fd);
    return reads;
}
