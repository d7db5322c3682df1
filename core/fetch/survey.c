#include "fetch/survey.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "fetch/residency.h"

/* Ranges are checked, and reads are queued, in pieces of at most this size. */
#define PIECE_BYTES ((guint64)2 << 20)
/* A rewritten file is fetched whole up to this size, or to twice the end of its old ranges. */
#define CHANGED_BYTES ((guint64)64 << 20)
/* Programs that list a huge directory rarely do so to start. */
#define MAX_LISTING_BYTES (1 << 20)
#define RELATIME_SAFE_S (23 * 3600L)

static int look_up(JobFile *file, Users *users, gboolean cached_only, struct stat *status)
{
    if (!access_become(users, file->uid)) {
        file->state = FILE_UNUSABLE;
        return -1;
    }
    int found = access_look_up(file->known->path, cached_only, status);
    if (found >= 0)
        file->state = FILE_PRESENT;
    else if (errno == EAGAIN)
        file->state = FILE_UNSEEN;
    else
        file->state =
            errno == ENOENT || errno == ENOTDIR || errno == ELOOP ? FILE_ABSENT : FILE_UNUSABLE;
    return found;
}

/* Closes `found`. */
static int open_regular(JobFile *file, int found, const struct stat *status)
{
    int fd = S_ISREG(status->st_mode) ? access_open(found, status) : -1;

    close(found);
    if (fd < 0)
        file->state = FILE_UNUSABLE;
    return fd;
}

int survey_open(JobFile *file, Users *users, struct stat *status)
{
    int found = look_up(file, users, FALSE, status);

    return found < 0 ? -1 : open_regular(file, found, status);
}

/* Adds to `pieces`, if given, the pieces of a range that are not wholly cached. */
static guint64 find_missing(JobFile *file, int fd, const struct stat *status, JobRange range,
                            GArray *pieces)
{
    guint64 end = MIN(range.offset + range.length, (guint64)status->st_size);
    guint64 total = 0;

    for (guint64 offset = range.offset; offset < end; offset += PIECE_BYTES) {
        Read piece = {file, offset, MIN(PIECE_BYTES, end - offset), 0, range.order};
        gint64 missing = file->opaque ? -1 : residency_missing(fd, status, offset, piece.length);
        file->opaque = missing < 0;
        total += (guint64)MAX(missing, 0);
        if (missing != 0 && pieces)
            g_array_append_val(pieces, piece);
    }
    return total;
}

static guint32 fingerprint(const JobFile *file, const JobRange *ranges, guint64 absent_bytes)
{
    guint64 print = file->inode * 1000003 + absent_bytes;

    for (guint i = 0; i < file->range_count; i++)
        print = (print * 1000003 + ranges[i].offset) * 1000003 + ranges[i].length;
    return (guint32)(print ^ print >> 32);
}

/* Returns whether all that the file needs is known to be cached. */
static gboolean check_ranges(const Job *job, JobFile *file, int fd, const struct stat *status,
                             GArray *pieces)
{
    const JobRange *ranges = &g_array_index(job->ranges, JobRange, file->first_range);
    const JobRange *last = &ranges[file->range_count - 1];
    /* A rename into place sets the change time too. */
    double changed_s = (double)status->st_ctim.tv_sec + (double)status->st_ctim.tv_nsec * 1e-9;
    guint64 end = MIN(last->offset + last->length, (guint64)status->st_size);

    file->inode = status->st_ino;
    file->changed = file->learned_wall_s > 0 && changed_s > file->learned_wall_s;
    file->users_own = status->st_uid == file->uid && file->uid != 0;
    file->missing_bytes = 0;

    /* One count of the whole stretch saves one for each range, if it is full or has not moved. */
    guint64 length = end - MIN(end, ranges->offset);
    gint64 absent =
        file->range_count > 2 && length ? residency_unqueued(fd, ranges->offset, length) : -1;
    guint32 print = absent > 0 && (guint64)absent < length ? fingerprint(file, ranges, absent) : 0;
    if (absent == 0 || (print && print == file->warm_print))
        return TRUE;

    for (const JobRange *range = ranges; range <= last; range++)
        file->missing_bytes += find_missing(file, fd, status, *range, pieces);
    gboolean warm = file->missing_bytes == 0 && !file->opaque;
    file->warm_print = warm ? print : 0;
    return warm;
}

/* The ranges that were learned say little about a rewritten file. */
static JobRange whole_of_changed(const Job *job, const JobFile *file)
{
    const JobRange *last =
        &g_array_index(job->ranges, JobRange, file->first_range + file->range_count - 1);

    return (JobRange){0, MAX(CHANGED_BYTES, 2 * (last->offset + last->length)), ORDER_LAST};
}

gboolean survey_is_warm(const Job *job, JobFile *file, Users *users)
{
    struct stat status;
    int found = look_up(file, users, TRUE, file->range_count ? &status : NULL);

    if (found < 0) {
        file->missing_bytes = file->state == FILE_UNSEEN ? file->wanted_bytes : 0;
        return file->state != FILE_UNSEEN;
    }
    if (file->range_count == 0)
        return close(found) == 0;

    int fd = open_regular(file, found, &status);
    if (fd < 0)
        return TRUE;
    gboolean warm = check_ranges(job, file, fd, &status, NULL);
    if (warm && file->changed && job->spare_bytes > 0)
        warm = find_missing(file, fd, &status, whole_of_changed(job, file), NULL) == 0;
    close(fd);
    return warm;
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
        } else if (before->length + gap + read[i].length <= PIECE_BYTES) {
            before->length += gap + read[i].length;
            before->order = MIN(before->order, read[i].order);
        } else {
            before->length += gap;
            read[kept++] = read[i];
        }
    }
    g_array_set_size(reads, kept);
}

static void add_changed(Job *job, JobFile *file, int fd, const struct stat *status, GArray *reads)
{
    g_autoptr(GArray) pieces = g_array_new(FALSE, FALSE, sizeof(Read));

    find_missing(file, fd, status, whole_of_changed(job, file), pieces);
    for (guint i = 0; i < pieces->len && take_spare(job, g_array_index(pieces, Read, i).length);
         i++)
        g_array_append_val(reads, g_array_index(pieces, Read, i));
}

static void locate_reads(GArray *reads, int fd, const struct stat *status)
{
    guint64 start = 0;
    guint64 position = 0;
    guint64 contiguous = 0;

    for (guint i = 0; i < reads->len; i++) {
        Read *read = &g_array_index(reads, Read, i);
        if (read->offset < start || read->offset - start >= contiguous) {
            start = read->offset;
            /* Inode numbers roughly follow the disk, so they stand in for unknown positions. */
            if (!residency_locate(fd, start, &position, &contiguous)) {
                position = (guint64)status->st_ino << 24;
                contiguous = G_MAXUINT64;
            }
        }
        read->position = position + (read->offset - start);
    }
}

/* Without O_NOATIME a listing would show as an access, so then there is none. */
static void list_directory(int found, const struct stat *status)
{
    int fd = access_open(found, status);
    char buffer[32768];

    if (fd < 0)
        return;
    long count = fcntl(fd, F_GETFL) & O_NOATIME;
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

GArray *survey_file(Job *job, JobFile *file, const SurveyOptions *options)
{
    struct stat status;
    int found = look_up(file, options->users, FALSE, &status);

    file->missing_bytes = 0;
    if (found < 0)
        return NULL;
    if (file->range_count == 0) {
        if ((file->flags & ENTRY_LISTED) && S_ISDIR(status.st_mode))
            list_directory(found, &status);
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
    join_neighbours(job, reads, options->gap_bytes);
    if (file->changed)
        add_changed(job, file, fd, &status, reads);
    if (options->locate)
        locate_reads(reads, fd, &status);
    close(fd);
    return reads;
}
