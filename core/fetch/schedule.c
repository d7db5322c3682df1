#include "fetch/schedule.h"

#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "fetch/residency.h"
#include "fetch/survey.h"
#include "util/sort.h"

/* Chosen by measurement: see docs/fetching.md. */
static const FetchSettings for_rotating = {256 << 10, 32, 3, FETCH_ORDER_BLOCK};
static const FetchSettings for_flash = {128 << 10, 8, 8, FETCH_ORDER_NONE};

/* Speculation takes the likeliest files first, this much at a time, and between looks at the disk
 * it does no more than one batch. */
#define TIER_BYTES ((guint64)256 << 20)
#define BATCH_BYTES ((guint64)4 << 20)
#define BATCH_REQUESTS 32
/* If the device's window was misjudged, this size is sure to fit. */
#define SMALL_CHUNK_BYTES ((guint64)64 << 10)

typedef struct {
    Job *job;
    Crew *crew;
    Device *device;
    FetchSettings settings;
    SurveyOptions survey;
    Pacer pacer;
    guint *phases;   /* by file */
    GArray *waiting; /* reads that have been found and not yet issued */

    /* The batch in hand. */
    const SortPair *batch;
    GArray **found; /* by file */
    const Read *reads;
} Run;

static FetchSettings choose_settings(const Job *job, const Device *device)
{
    const FetchSettings *base = device->rotating ? &for_rotating : &for_flash;
    const FetchSettings *given = &job->settings;

    return (FetchSettings){
        .gap_bytes = given->gap_bytes ? given->gap_bytes : base->gap_bytes,
        .depth = given->depth ? given->depth : base->depth,
        .phases = given->phases ? given->phases : base->phases,
        .order = given->order != FETCH_ORDER_AUTO ? given->order : base->order,
    };
}

static gboolean may_go_on(Run *run)
{
    return run->job->kind == JOB_SPECULATION ? pacer_wait(&run->pacer) : !run->job->cancelled;
}

/* ---- Phases ---- */

static guint phase_of_order(const Run *run, guint16 order)
{
    return (guint)order * (guint)run->settings.phases / (ORDER_LAST + 1);
}

/* Returns how many phases there are. */
static guint assign_phases(Run *run)
{
    const Job *job = run->job;
    guint count = job->files->len;

    if (job->kind == JOB_LAUNCH) {
        for (guint i = 0; i < count; i++)
            run->phases[i] = phase_of_order(run, job_file(job, i)->order);
        return (guint)run->settings.phases;
    }

    g_autofree SortPair *ranking = g_new(SortPair, count);
    guint64 bytes = 0;
    for (guint i = 0; i < count; i++)
        ranking[i] = (SortPair){sort_key_descending(job_file(job, i)->probability), i};
    sort_pairs(ranking, count);
    for (guint i = 0; i < count; i++) {
        run->phases[ranking[i].value] = (guint)(bytes / TIER_BYTES);
        bytes += job_file(job, ranking[i].value)->wanted_bytes;
    }
    return (guint)(bytes / TIER_BYTES) + 1;
}

/* ---- Metadata ---- */

static void survey_step(void *data, guint index)
{
    Run *run = data;
    guint file = run->batch[index].value;
    guint64 before = thread_read_bytes();

    if (!run->job->cancelled)
        run->found[file] = survey_file(run->job, job_file(run->job, file), &run->survey);
    run->job->read_bytes += thread_read_bytes() - before;
}

static gboolean survey_phase(Run *run, guint phase)
{
    const Job *job = run->job;
    g_autofree SortPair *files = g_new(SortPair, job->files->len);
    guint batch_size = job->kind == JOB_LAUNCH ? G_MAXUINT : 4 * BATCH_REQUESTS;
    guint count = 0;
    gboolean going = TRUE;

    for (guint i = 0; i < job->files->len; i++) {
        if (run->phases[i] == phase)
            files[count++] = (SortPair){job_file(job, i)->order, i};
    }
    sort_pairs(files, count);
    for (guint done = 0, size; done < count && (going = may_go_on(run)); done += size) {
        size = MIN(count - done, batch_size);
        run->batch = files + done;
        crew_for_each(run->crew, (guint)run->settings.depth, size, survey_step, run);
    }
    for (guint i = 0; i < count; i++) {
        g_autoptr(GArray) reads = run->found[files[i].value];
        if (reads)
            g_array_append_vals(run->waiting, reads->data, reads->len);
    }
    return going;
}

/* ---- Data ---- */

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
static int reopen(const Run *run, const JobFile *file, struct stat *status)
{
    JobFile copy = {.path = file->path, .uid = file->uid};

    return run->job->cancelled ? -1 : survey_open(&copy, run->survey.users, status);
}

static void read_step(void *data, guint index)
{
    Run *run = data;
    const Read *read = &run->reads[index];
    struct stat status;
    int fd = reopen(run, read->file, &status);

    if (fd < 0)
        return;
    guint64 before = thread_read_bytes();
    gint64 missing = residency_unqueued(fd, read->offset, read->length);
    if (missing != 0 && fetch_in_chunks(run->job, fd, read, run->device->window_bytes)) {
        /* Read-ahead calls stop at the device's window, and still report success. */
        gint64 left = residency_unqueued(fd, read->offset, read->length);
        if (left > 0 && left < missing)
            fetch_in_chunks(run->job, fd, read, SMALL_CHUNK_BYTES);
    }
    close(fd);

    guint64 bytes = thread_read_bytes() - before;
    run->job->read_bytes += bytes;
    read->file->fetched_bytes += MIN(bytes, read->length);
}

/* Reading a byte waits for the request that holds it. */
static void settle_step(void *data, guint index)
{
    Run *run = data;
    const Read *read = &run->reads[index];
    struct stat status;
    int fd = reopen(run, read->file, &status);
    char byte;

    if (fd < 0)
        return;
    posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
    for (guint64 left = read->length; left > 0; left -= MIN(left, SMALL_CHUNK_BYTES)) {
        if (pread(fd, &byte, 1, (off_t)(read->offset + left - 1)) < 0)
            break;
    }
    close(fd);
}

static int compare_reads(gconstpointer first, gconstpointer second, gpointer data)
{
    const Read *a = first;
    const Read *b = second;
    FetchOrder order = ((const Run *)data)->settings.order;
    guint64 x = order == FETCH_ORDER_BLOCK   ? a->position
                : order == FETCH_ORDER_INODE ? a->file->inode
                                             : a->order;
    guint64 y = order == FETCH_ORDER_BLOCK   ? b->position
                : order == FETCH_ORDER_INODE ? b->file->inode
                                             : b->order;

    return order == FETCH_ORDER_PATH ? strcmp(a->file->path, b->file->path) : (x > y) - (x < y);
}

/* Moves the reads that belong to this phase or an earlier one out of the waiting list. */
static GArray *take_due_reads(Run *run, guint phase)
{
    GArray *due = g_array_new(FALSE, FALSE, sizeof(Read));
    Read *waiting = (Read *)(void *)run->waiting->data;
    guint kept = 0;

    for (guint i = 0; i < run->waiting->len; i++) {
        if (run->job->kind == JOB_LAUNCH && phase_of_order(run, waiting[i].order) > phase)
            waiting[kept++] = waiting[i];
        else
            g_array_append_val(due, waiting[i]);
    }
    g_array_set_size(run->waiting, kept);
    g_array_sort_with_data(due, compare_reads, run);
    return due;
}

static guint batch_length(const Job *job, const Read *reads, guint count)
{
    guint64 bytes = 0;
    guint length = 0;

    if (job->kind == JOB_LAUNCH)
        return count;
    while (length < MIN(count, BATCH_REQUESTS) && bytes < BATCH_BYTES)
        bytes += reads[length++].length;
    return length;
}

static gboolean read_phase(Run *run, guint phase)
{
    g_autoptr(GArray) due = take_due_reads(run, phase);

    for (guint done = 0, size; done < due->len; done += size) {
        if (!may_go_on(run))
            return FALSE;
        run->reads = &g_array_index(due, Read, done);
        size = batch_length(run->job, run->reads, due->len - done);
        crew_for_each(run->crew, (guint)run->settings.depth, size, read_step, run);
        if (run->job->flags & JOB_SETTLE)
            crew_for_each(run->crew, 1, size, settle_step, run);
    }
    return TRUE;
}

/* ---- The whole job ---- */

/* The usual case, in which one thread finds that there is nothing to do. */
static gboolean is_warm(Job *job, Users *users)
{
    gboolean warm = TRUE;

    for (guint i = 0; i < job->files->len && !job->cancelled; i++) {
        JobFile *file = job_file(job, i);
        if (file->range_count > 0 || file->was_missing || (job->flags & JOB_ALL_NAMES))
            warm &= survey_is_warm(job, file, users);
        if (!warm && !(job->flags & JOB_LOOK_ONLY))
            return FALSE;
    }
    return TRUE;
}

void schedule_run(Job *job, Crew *crew, Users *users, DiskHistory *history)
{
    g_autoptr(Device) device = NULL;

    if (job->kind == JOB_SPECULATION) {
        device = device_new(job->sys_root, job->device, job->source);
        job->held_by = pacer_disk_sleeps(device, history, job->disk_idle_s) ? "is asleep" : NULL;
    }
    if (job->held_by || is_warm(job, users))
        return;
    if (!device)
        device = device_new(job->sys_root, job->device, job->source);

    g_autofree guint *phases = g_new(guint, job->files->len);
    g_autofree GArray **found = g_new0(GArray *, job->files->len);
    g_autoptr(GArray) waiting = g_array_new(FALSE, FALSE, sizeof(Read));
    Run run = {
        .job = job,
        .crew = crew,
        .device = device,
        .settings = choose_settings(job, device),
        .pacer = {.job = job, .device = device},
        .phases = phases,
        .waiting = waiting,
        .found = found,
    };
    run.survey =
        (SurveyOptions){users, run.settings.gap_bytes, run.settings.order == FETCH_ORDER_BLOCK};

    guint count = assign_phases(&run);
    for (guint phase = 0; phase < count && survey_phase(&run, phase) && read_phase(&run, phase);)
        phase++;
}
