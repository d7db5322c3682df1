#include "fetch/steps.h"

#include <string.h>
#include <unistd.h>

#include "fetch/lookup.h"
#include "fetch/metadata.h"
#include "fetch/pacer.h"
#include "fetch/pagecache.h"
#include "fetch/reading.h"
#include "util/sort.h"

/* These were chosen by measurement: see docs/fetching.md. */
static const FetchSettings for_slow_seeks = {256 << 10, 128, 8, FETCH_ORDER_BLOCK};
static const FetchSettings for_flash = {16 << 10, 8, 8, FETCH_ORDER_NONE};

/* Speculation takes the likeliest files first, this much in a round. */
#define ROUND_BYTES ((guint64)256 << 20)
/* Whoever needs the disk during a batch of speculation waits for this long at most. */
#define BATCH_S 0.03
#define BATCH_READS 32
#define BATCH_BYTES ((guint64)4 << 20)
/* Nobody knows what a lookup will read, so a batch of them is bounded by the clock instead. */
#define BATCH_LOOKUP_US 20000
#define BATCH_LOOKUP_THREADS 4
/* These take a few milliseconds. */
#define CHECKS_IN_A_BATCH 512
/* With JOB_OPEN_ONCE, a server has at most this many requests of one job at a time. A file with few
 * reads gets them right after its lookup. Others stay open until their reads are due. */
#define SERVER_DEPTH 32
#define FEW_READS 4
#define OPEN_FILES_PER_THREAD 8

/* A job goes in rounds. Each looks some files up, and then issues the reads that are due. */
typedef struct {
    Job *job;
    WorkerPool *workers;
    Users *users;
    ScheduleRules rules;
    Pacer pacer;
    guint *round_of_file;
    GArray **reads_of_file;
    GArray *waiting; /* Read: those that have been found and not yet issued */
    int *open_fds;   /* by file: those that stay open, or 0 */
    atomic_int open_count;

    /* The lookups of the present round. */
    const SortPair *lookups;
    atomic_uint lookups_begun;
    gint64 deadline_us;
} Progress;

static gboolean is_speculative(const Job *job)
{
    return job->mode.priority == JOB_SPECULATIVE;
}

static gboolean may_go_on(Progress *progress)
{
    if (is_speculative(progress->job))
        return pacer_await_turn(&progress->pacer);
    return !progress->job->cancelled;
}

/* ---- Checking ---- */

/* This is the usual case, in which one thread finds that there is nothing to do. */
static gboolean check_files(Job *job, Users *users)
{
    Pacer pacer = {.job = job};
    gboolean all_cached = TRUE;
    gboolean in_a_hurry = job->mode.kind == JOB_FETCH && !is_speculative(job);

    for (guint i = 0; i < job->files->len && (all_cached || !in_a_hurry); i++) {
        JobFile *file = job_file(job, i);
        if (is_speculative(job) && job->cancelled)
            break;
        if (file->range_count == 0 && !file->was_missing && !(job->mode.flags & JOB_ALL_NAMES))
            continue;
        if (is_speculative(job) && i % CHECKS_IN_A_BATCH == CHECKS_IN_A_BATCH - 1)
            pacer_yield_cpus(&pacer);
        gboolean cached = lookup_is_cached(job, file, users);
        /* A cached name says nothing of a directory's listing, or of a link's text. */
        file->cached = cached && file->range_count > 0;
        all_cached &= cached && !(job->launch_of && file->stream_end_page);
    }
    return all_cached;
}

/* Otherwise the job waits for the program to wake the disk, which shows that it does need it. */
static gboolean may_wake_disk(const Job *job, Users *users)
{
    if (job->mode.flags & JOB_MAY_WAKE)
        return TRUE;
    for (guint i = 0; !is_speculative(job) && i < job->files->len; i++) {
        JobFile *file = job_file(job, i);
        if (file->surely_needed && !lookup_is_cached(job, file, users))
            return TRUE;
    }
    return FALSE;
}

/* ---- Suiting the disk ---- */

/* Fills in the settings that the configuration leaves to the disk. */
static ScheduleRules choose_rules(Job *job)
{
    DiskSpeed speed = disks_slowest_speed(job->disks);
    const FetchSettings *defaults = speed_has_slow_seeks(&speed) ? &for_slow_seeks : &for_flash;
    FetchSettings *settings = &job->settings;

    if (settings->gap_bytes == 0)
        settings->gap_bytes = defaults->gap_bytes;
    if (settings->depth == 0)
        settings->depth = defaults->depth;
    if (settings->phases == 0)
        settings->phases = defaults->phases;
    if (settings->order == FETCH_ORDER_AUTO)
        settings->order = defaults->order;

    ScheduleRules rules = {speed, settings->order, 1};
    if (!is_speculative(job))
        rules.phases = (guint)settings->phases;
    return rules;
}

/* These give each file the round in which it is looked up, and return the number of rounds. */

static guint divide_by_probability(const Job *job, guint *round_of_file)
{
    guint count = job->files->len;
    g_autofree SortPair *ranking = g_new(SortPair, count);
    guint64 bytes = 0;

    for (guint i = 0; i < count; i++)
        ranking[i] = (SortPair){sort_key_descending(job_file(job, i)->probability), i};
    sort_pairs(ranking, count);
    for (guint i = 0; i < count; i++) {
        round_of_file[ranking[i].value] = (guint)(bytes / ROUND_BYTES);
        bytes += job_file(job, ranking[i].value)->wanted_bytes;
    }
    return (guint)(bytes / ROUND_BYTES) + 1;
}

static guint divide_by_first_use(const Job *job, const ScheduleRules *rules, guint *round_of_file)
{
    /* The scheduler needs every position before it can tell which reads are neighbours. */
    if (rules->order == FETCH_ORDER_BLOCK)
        return 1;
    for (guint i = 0; i < job->files->len; i++)
        round_of_file[i] = schedule_phase(rules, job_file(job, i)->order);
    return rules->phases;
}

/* ---- Looking up ---- */

static void read_or_keep_open(Progress *progress, GArray *reads)
{
    Batch batch = {progress->job, progress->users, (const Read *)(void *)reads->data, reads->len};

    if (reads->len > FEW_READS &&
        progress->open_count++ < progress->job->settings.depth * OPEN_FILES_PER_THREAD) {
        progress->open_fds[batch.reads->file] = batch.reads->open_fd;
        return;
    }
    batch_read_in_parallel(&batch, progress->workers, 1);
    close(batch.reads->open_fd);
    g_array_set_size(reads, 0);
}

static void look_up_next(void *data, guint index)
{
    Progress *progress = data;

    if (progress->job->cancelled || (index > 0 && g_get_monotonic_time() > progress->deadline_us))
        return;
    guint file = progress->lookups[progress->lookups_begun++].value;
    guint64 before = thread_read_bytes();
    GArray *reads = lookup_find_reads(progress->job, file, progress->users);
    progress->job->read_bytes += thread_read_bytes() - before;
    progress->reads_of_file[file] = reads;
    if (reads && reads->len > 0 && g_array_index(reads, Read, 0).open_fd)
        read_or_keep_open(progress, reads);
}

/* Lookups in one directory mostly wait for the same blocks. So each directory's first name goes
 * ahead of any second name, which keeps many different blocks in the disk's queue. */
static void take_turns_by_directory(const Job *job, SortPair *files, guint count)
{
    g_autoptr(GHashTable) turns = g_hash_table_new(NULL, NULL);

    for (guint i = 0; i < count; i++) {
        const char *path = job_file(job, files[i].value)->path;
        guint hash = 0;
        for (const char *end = strrchr(path, '/'); path < end; path++)
            hash = hash * 33 + (guchar)*path;
        guint turn = GPOINTER_TO_UINT(g_hash_table_lookup(turns, GUINT_TO_POINTER(hash)));
        g_hash_table_insert(turns, GUINT_TO_POINTER(hash), GUINT_TO_POINTER(turn + 1));
        files[i].key = (guint64)turn << 32 | i;
    }
    sort_pairs(files, count);
}

/* Adds the reads of one round's files to those that are waiting. FALSE means give up. */
static gboolean look_up_files(Progress *progress, guint round)
{
    const Job *job = progress->job;
    g_autofree SortPair *files = g_new(SortPair, job->files->len);
    guint count = 0;

    for (guint i = 0; i < job->files->len; i++) {
        if (progress->round_of_file[i] == round && !job_file(job, i)->cached)
            files[count++] = (SortPair){job_file(job, i)->order, i};
    }
    sort_pairs(files, count);
    take_turns_by_directory(job, files, count);

    progress->lookups = files;
    progress->lookups_begun = 0;
    while (progress->lookups_begun < count && may_go_on(progress)) {
        guint width = (guint)job->settings.depth;
        progress->deadline_us = G_MAXINT64;
        if (is_speculative(job)) {
            width = MIN(width, BATCH_LOOKUP_THREADS);
            progress->deadline_us = g_get_monotonic_time() + BATCH_LOOKUP_US;
        }
        worker_pool_for_each(progress->workers, width, count - progress->lookups_begun,
                             look_up_next, progress);
    }
    for (guint i = 0; i < count; i++) {
        g_autoptr(GArray) reads = progress->reads_of_file[files[i].value];
        if (reads)
            g_array_append_vals(progress->waiting, reads->data, reads->len);
    }
    return progress->lookups_begun == count;
}

/* ---- Reading ---- */

/* A cap on a cgroup or a cloud volume does not show in a disk's speed, so size is bounded too. The
 * reads of a compressed volume are timed, and so share a batch with no others. */
static guint speculative_batch_length(const ScheduleRules *rules, const Batch *batch)
{
    const Unpacking *unpacking = job_volume(batch->job, batch->reads->file)->unpacking;
    guint64 bytes = 0;
    guint length = 0;

    while (length < MIN(batch->count, BATCH_READS) && bytes < BATCH_BYTES &&
           job_volume(batch->job, batch->reads[length].file)->unpacking == unpacking)
        bytes += batch->reads[length++].length;
    return schedule_batch(rules, batch->reads, length, BATCH_S);
}

/* Issues the waiting reads whose phase is `last_phase` or earlier. FALSE means give up. */
static gboolean read_files(Progress *progress, guint last_phase)
{
    Job *job = progress->job;
    Read *reads = (Read *)(void *)progress->waiting->data;
    guint due = 0;

    double waiting_s = schedule_reads(&progress->rules, reads, progress->waiting->len);
    while (due < progress->waiting->len && reads[due].phase <= last_phase)
        due++;
    if (due < progress->waiting->len)
        waiting_s = schedule_reads(&progress->rules, reads, due);
    job->estimated_s += waiting_s;

    for (guint done = 0; done < due;) {
        Batch batch = {job, progress->users, reads + done, due - done};
        if (!may_go_on(progress))
            return FALSE;
        if (is_speculative(job))
            batch.count = speculative_batch_length(&progress->rules, &batch);
        if (is_speculative(job) && job_volume(job, batch.reads->file)->unpacking)
            batch_read_compressed(&batch, progress->workers, &progress->rules.disk);
        else if (!is_speculative(job) && !(job->mode.flags & JOB_READ_THROUGH) &&
                 progress->rules.order == FETCH_ORDER_BLOCK)
            batch_read_in_order(&batch);
        else
            batch_read_in_parallel(&batch, progress->workers, (guint)job->settings.depth);
        if (job->mode.flags & JOB_WAIT_FOR_DATA)
            batch_await(&batch);
        done += batch.count;
    }
    if (due > 0)
        g_array_remove_range(progress->waiting, 0, due);
    return TRUE;
}

/* ---- The whole job ---- */

static void fetch_files(Job *job, WorkerPool *workers, Users *users)
{
    g_autofree guint *round_of_file = g_new0(guint, job->files->len);
    g_autofree GArray **reads_of_file = g_new0(GArray *, job->files->len);
    g_autofree int *open_fds = g_new0(int, job->files->len);
    g_autoptr(GArray) waiting = g_array_new(FALSE, FALSE, sizeof(Read));
    Progress progress = {
        .job = job,
        .workers = workers,
        .users = users,
        .rules = choose_rules(job),
        .pacer = {.job = job},
        .round_of_file = round_of_file,
        .reads_of_file = reads_of_file,
        .waiting = waiting,
        .open_fds = open_fds,
    };
    guint rounds = 0;

    if (is_speculative(job))
        rounds = divide_by_probability(job, round_of_file);
    else
        rounds = divide_by_first_use(job, &progress.rules, round_of_file);

    for (guint round = 0; round < rounds; round++) {
        guint last_phase = round + 1 < rounds ? round : G_MAXUINT;
        if (!look_up_files(&progress, round) || !read_files(&progress, last_phase))
            break;
    }
    for (guint i = 0; i < job->files->len; i++) {
        if (open_fds[i])
            close(open_fds[i]);
        if (job->launch_of && job_file(job, i)->stream_end_page && job_file(job, i)->range_count)
            stream_file(job, i, workers, users);
    }
}

void job_run(Job *job, WorkerPool *workers, Users *users)
{
    DiskCounters counters;

    if (job->mode.kind == JOB_TASK) {
        if (job->mode.flags & JOB_MAY_WAKE || !pacer_disk_sleeps(job))
            job->task(job, users);
        return;
    }
    if (is_speculative(job) && pacer_disk_sleeps(job)) {
        job->stopped_by = "is asleep";
        return;
    }
    if (job->mode.flags & JOB_OPEN_ONCE && job->disks->len == 0 && job_mount(job, 0)->has_server) {
        job->mode.flags |= JOB_READ_THROUGH;
        job->settings.depth = MIN(job->settings.depth, SERVER_DEPTH);
        fetch_files(job, workers, users);
        return;
    }
    DiskSpeed speed = disks_slowest_speed(job->disks);
    if (job->mode.flags & JOB_READ_THROUGH || speed_has_slow_seeks(&speed))
        job->mode.flags &= ~JOB_OPEN_ONCE;
    if (job->asks_local_servers && pacer_disk_sleeps(job))
        job->asks_local_servers = FALSE;
    gboolean all_cached = check_files(job, users);
    if (job->mode.flags & JOB_FIND_METADATA)
        metadata_find(job, users);
    if (all_cached || job->cancelled || job->mode.kind == JOB_CHECK)
        return;
    if (pacer_disk_sleeps(job) && !may_wake_disk(job, users) && !pacer_await_waking(job)) {
        job->stopped_by = "is asleep";
        return;
    }

    /* The disks learn their speed from these two readings. */
    pacer_read_counters(job, &counters);
    metadata_sweep(job, users);
    fetch_files(job, workers, users);
    pacer_read_counters(job, &counters);
}
