#include "fetch/transfer.h"

#include <fcntl.h>
#include <unistd.h>

#include "fetch/residency.h"

/* If the device's window was misjudged, this size is sure to fit. */
#define SMALL_CHUNK_BYTES ((guint64)64 << 10)
/* Enough to keep a disk busy. With more, a read that fell behind the head would wait for the whole
 * sweep, and the program's own reads would wait behind ours. */
#define SWEEP_AHEAD_READS 8

static gboolean fetch_in_chunks(const Job *job, int fd, const Read *read, guint64 chunk_bytes)
{
    guint64 end = read->offset + read->length;
    struct preload_request request = {sizeof request, fd, job->kind == JOB_LAUNCH};

    request.offset = read->offset - read->offset % (guint64)getpagesize();
    for (; request.offset < end && !job->cancelled; request.offset += chunk_bytes) {
        request.length = MIN(chunk_bytes, end - request.offset);
        if (!INSTANCE_CALL(job->fetcher, fetcher, fetch, &request))
            return FALSE;
    }
    return TRUE;
}

/* Several threads may be reading one file, so its results are left alone. */
static int reopen(const Transfer *transfer, const JobFile *file, struct stat *status)
{
    JobFile copy = {.known = file->known, .uid = file->uid};

    return transfer->job->cancelled ? -1 : survey_open(&copy, transfer->users, status);
}

static void read_step(void *data, guint index)
{
    const Transfer *transfer = data;
    const Read *read = &transfer->reads[index];
    struct stat status;
    int fd = reopen(transfer, read->file, &status);

    if (fd < 0)
        return;
    guint64 before = thread_read_bytes();
    gint64 missing = residency_unqueued(fd, read->offset, read->length);
    if (missing != 0 && fetch_in_chunks(transfer->job, fd, read, transfer->window_bytes)) {
        /* Read-ahead calls stop at the device's window, and still report success. */
        gint64 left = residency_unqueued(fd, read->offset, read->length);
        if (left > 0 && left < missing)
            fetch_in_chunks(transfer->job, fd, read, SMALL_CHUNK_BYTES);
    }
    close(fd);

    guint64 bytes = thread_read_bytes() - before;
    transfer->job->read_bytes += bytes;
    read->file->fetched_bytes += MIN(bytes, read->length);
}

/* Reading a byte waits for the request that holds it. Without O_NOATIME that would show as an
 * access, so then it waits only if a user asked for that. */
static void await_read(const Transfer *transfer, const Read *read)
{
    struct stat status;
    int fd = reopen(transfer, read->file, &status);
    char byte;

    if (fd < 0)
        return;
    posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
    guint64 left =
        transfer->job->flags & JOB_SETTLE || fcntl(fd, F_GETFL) & O_NOATIME ? read->length : 0;
    while (left > 0 && pread(fd, &byte, 1, (off_t)(read->offset + left - 1)) >= 0)
        left -= MIN(left, SMALL_CHUNK_BYTES);
    close(fd);
}

void transfer_spread(Transfer *transfer, Crew *crew, guint width)
{
    crew_for_each(crew, width, transfer->count, read_step, transfer);
}

void transfer_sweep(Transfer *transfer)
{
    for (guint i = 0; i < transfer->count; i++) {
        if (i >= SWEEP_AHEAD_READS)
            await_read(transfer, &transfer->reads[i - SWEEP_AHEAD_READS]);
        read_step(transfer, i);
    }
}

void transfer_settle(Transfer *transfer)
{
    for (guint i = 0; i < transfer->count; i++)
        await_read(transfer, &transfer->reads[i]);
}
