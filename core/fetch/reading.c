#include "fetch/reading.h"

#include <fcntl.h>
#include <unistd.h>

#include "autoclose.h"
#include "fetch/lookup.h"
#include "fetch/pagecache.h"
#include "huge-page.h"
#include "procfs.h"

/* If the device's window was misjudged, this size is sure to fit. */
#define SMALL_CHUNK_BYTES ((guint64)64 << 10)
/* What one thread asks of a server at a time. */
#define THROUGH_BYTES ((guint64)256 << 10)
/* Enough to keep a disk busy. With more, a read that fell behind the head would wait for the whole
 * sweep, and the program's own reads would wait behind ours. */
#define READS_AHEAD 8
/* A stream goes in windows of so many pieces at most, and ends if its reader stays away. */
#define STREAM_PIECES 32
#define STREAM_PATIENCE_US (10 * G_TIME_SPAN_SECOND)
#define STREAM_LOOK_US 5000

static gboolean fetch_in_chunks(const Job *job, int fd, const Read *read, guint64 chunk_bytes,
                                gboolean is_huge_page)
{
    guint64 end = read->offset + read->length;
    struct preload_request request = {sizeof request, fd, job->mode.priority != JOB_SPECULATIVE};

    request.is_huge_page = is_huge_page;
    request.offset = read->offset - read->offset % (guint64)getpagesize();
    for (; request.offset < end && !job->cancelled; request.offset += chunk_bytes) {
        request.length = MIN(chunk_bytes, end - request.offset);
        if (!job->fetcher.fetch) {
            huge_page_fetch(&request);
            posix_fadvise(fd, (off_t)request.offset, (off_t)request.length, POSIX_FADV_WILLNEED);
        } else if (!job->fetcher.fetch(job->fetcher.self, &request)) {
            return FALSE;
        }
    }
    return TRUE;
}

/* Its thread waits for a huge page, which would leave gaps in a sweep. It also takes a mapping,
 * which without O_NOATIME shows as an access. */
static gboolean suits_huge_page(const Job *job, int fd, const Read *read)
{
    guint64 huge_bytes = (guint64)getpagesize() / sizeof(guint64) * (guint64)getpagesize();

    return read->length == huge_bytes && read->offset % huge_bytes == 0 &&
           job->settings.order != FETCH_ORDER_BLOCK && !job_volume(job, read->file)->unpacking &&
           !(job->mode.flags & JOB_UNMARKED) &&
           (job->mode.flags & JOB_WAIT_FOR_DATA || fcntl(fd, F_GETFL) & O_NOATIME);
}

/* Some filesystems, such as those of FUSE, drop requests to read ahead. None can drop these. */
static void read_through(const Job *job, int fd, const Read *read)
{
    g_autofree char *buffer = g_malloc(MIN(THROUGH_BYTES, read->length));
    ssize_t count = 1;

    posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
    for (guint64 done = 0; done < read->length && count > 0 && !job->cancelled; done += count)
        count = pread(fd, buffer, MIN(THROUGH_BYTES, read->length - done),
                      (off_t)(read->offset + done));
}

static int open_for(const Batch *batch, const Read *read, struct stat *status)
{
    if (batch->job->cancelled)
        return -1;
    if (read->open_fd)
        return fstat(read->open_fd, status) == 0 ? read->open_fd : -1;
    return lookup_open(job_file(batch->job, read->file), batch->users, FALSE, status);
}

/* Returns the bytes that this brought into the cache. On a filesystem that compresses, those are
 * more than the bytes read from storage, which it adds to the job's. */
static guint64 fetch_read(Job *job, int fd, const struct stat *status, const Read *read)
{
    const Volume *volume = job_volume(job, read->file);
    gint64 missing = pagecache_missing(fd, status, read->offset, read->length);

    /* Pages that are still on their way count as cached. */
    if (missing == 0 && job->mode.flags & JOB_READ_THROUGH)
        read_through(job, fd, read);
    if (missing == 0)
        return 0;
    guint64 before = thread_read_bytes();
    gint64 left = missing;
    /* Requests that nobody waits for would put no bound on a server's load. */
    gboolean asks_ahead = !(read->open_fd && job->mode.flags & JOB_READ_THROUGH);
    gboolean is_huge =
        asks_ahead && (guint64)missing == read->length && suits_huge_page(job, fd, read);
    if (asks_ahead &&
        fetch_in_chunks(job, fd, read, is_huge ? read->length : volume->window_bytes, is_huge))
        left = pagecache_unrequested(fd, read->offset, read->length);
    /* Read-ahead calls stop at the device's window, and still report success. */
    if (left > 0 && left < missing && fetch_in_chunks(job, fd, read, SMALL_CHUNK_BYTES, FALSE))
        left = pagecache_unrequested(fd, read->offset, read->length);
    if (job->mode.flags & JOB_READ_THROUGH && !(is_huge && left == 0)) {
        read_through(job, fd, read);
        left = pagecache_unrequested(fd, read->offset, read->length);
    }
    guint64 storage_bytes = thread_read_bytes() - before;
    job->read_bytes += storage_bytes;

    if (left >= 0 && left < missing)
        return (guint64)(missing - left);
    if (missing > 0 && storage_bytes > 0)
        return (guint64)missing;
    return MIN(storage_bytes, read->length);
}

static void issue_read(void *data, guint index)
{
    Batch *batch = data;
    const Read *read = &batch->reads[index];
    struct stat status;
    int fd = open_for(batch, read, &status);

    if (fd < 0)
        return;
    guint64 fetched_bytes = fetch_read(batch->job, fd, &status, read);
    job_file(batch->job, read->file)->fetched_bytes += fetched_bytes;
    batch->fetched_bytes += fetched_bytes;
    if (batch->job->done_bytes)
        *batch->job->done_bytes += read->length;
    if (!read->open_fd)
        close(fd);
}

/* Reading a byte waits for the request that holds it. Without O_NOATIME that would show as an
 * access, so then it waits only if a user asked for that. */
static void await_read(const Batch *batch, const Read *read)
{
    struct stat status;
    int fd = open_for(batch, read, &status);
    char byte;

    if (fd < 0)
        return;
    if (batch->job->mode.flags & JOB_UNMARKED) {
        g_auto(PageProbe) probe = pagecache_probe(fd, read->offset, read->length);
        for (guint64 left = read->length; left > 0; left -= MIN(left, SMALL_CHUNK_BYTES))
            pagecache_probe_touch(&probe, read->offset + left - 1);
    } else if (batch->job->mode.flags & JOB_WAIT_FOR_DATA || fcntl(fd, F_GETFL) & O_NOATIME) {
        guint64 left = read->length;
        posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
        while (left > 0 && pread(fd, &byte, 1, (off_t)(read->offset + left - 1)) >= 0)
            left -= MIN(left, SMALL_CHUNK_BYTES);
    }
    close(fd);
}

void batch_read_in_parallel(Batch *batch, WorkerPool *workers, guint width)
{
    worker_pool_for_each(workers, width, batch->count, issue_read, batch);
}

void batch_read_in_order(Batch *batch)
{
    for (guint i = 0; i < batch->count; i++) {
        if (i >= READS_AHEAD)
            await_read(batch, &batch->reads[i - READS_AHEAD]);
        issue_read(batch, i);
    }
}

/* The time for which the calling thread has not been waiting for a CPU. */
static double unhindered_s(void)
{
    g_autofree char *text = procfs_read_text("/proc/thread-self", "schedstat");
    guint64 running_and_waiting_ns[2] = {0};

    procfs_parse_numbers(text, running_and_waiting_ns, 2);
    return (double)g_get_monotonic_time() / 1e6 - (double)running_and_waiting_ns[1] / 1e9;
}

void batch_read_compressed(Batch *batch, WorkerPool *workers, const DiskSpeed *disk)
{
    Unpacking *unpacking = job_volume(batch->job, batch->reads->file)->unpacking;
    gboolean is_parallel = batch->count > 1 && unpacking_wants_parallel(unpacking);
    double began_s = unhindered_s();

    /* SquashFS unpacks on the thread that asks. EROFS and btrfs do so later, on their own. */
    batch_read_in_parallel(batch, workers, is_parallel ? g_get_num_processors() : 1);
    batch_await(batch);
    double disk_s = cost_seconds(disk, batch->count, batch->fetched_bytes);
    if (batch->fetched_bytes > 0)
        unpacking_add_batch(unpacking, is_parallel, (double)batch->fetched_bytes,
                            unhindered_s() - began_s - disk_s);
}

void batch_await(const Batch *batch)
{
    for (guint i = 0; i < batch->count; i++)
        await_read(batch, &batch->reads[i]);
}

/* Nothing tells where a program is in a mapping. So each window's first page is left to the
 * program, and its arrival in the cache is the sign to fetch as far as the next window's end. */
void stream_file(Job *job, guint index, WorkerPool *workers, Users *users)
{
    JobFile *file = job_file(job, index);
    const JobRange *last =
        &g_array_index(job->ranges, JobRange, file->first_range + file->range_count - 1);
    guint64 window = MIN(file->wanted_bytes / 8 / PIECE_BYTES, STREAM_PIECES) * PIECE_BYTES;
    guint64 start = (last->offset + last->length + PIECE_BYTES - 1) / PIECE_BYTES * PIECE_BYTES;
    gint64 until_us = g_get_monotonic_time() + STREAM_PATIENCE_US;
    struct stat status = {0};
    autoclose int fd = window > 0 && !file->opaque ? lookup_open(file, users, FALSE, &status) : -1;
    guint64 end = MIN(file->stream_end_page * PAGE_BYTES, (guint64)status.st_size);

    while (fd >= 0 && start < end && !job->cancelled && g_get_monotonic_time() < until_us) {
        Read reads[2 * STREAM_PIECES];
        Batch batch = {job, users, reads};
        if (pagecache_missing(fd, &status, start, 1) != 0) {
            g_usleep(STREAM_LOOK_US);
            continue;
        }
        for (guint64 at = start; at < MIN(start + 2 * window, end); at += PIECE_BYTES) {
            guint64 offset = at == start + window ? at + (guint64)getpagesize() : at;
            if (offset < end)
                reads[batch.count++] =
                    (Read){index, .offset = offset, .length = MIN(at + PIECE_BYTES, end) - offset};
        }
        batch_read_in_parallel(&batch, workers,
                               job->settings.order == FETCH_ORDER_BLOCK ? 1 : READS_AHEAD);
        start += window;
        until_us = g_get_monotonic_time() + STREAM_PATIENCE_US;
    }
}
