#include "fetch/schedule.h"

#include <string.h>

#include "fetch/residency.h"
#include "fetch/transfer.h"
#include "util/sort.h"

/* Chosen by measurement: see docs/fetching.md. */
static const FetchSettings for_rotating = {256 << 10, 128, 8, FETCH_ORDER_BLOCK};
static const FetchSettings for_flash = {256 << 10, 8, 8, FETCH_ORDER_NONE};

/* Speculation takes the likeliest files first, this much at a time, and between looks at the disk
 * it does no more than one batch. */
#define TIER_BYTES ((guint64)256 << 20)
#define BATCH_BYTES ((guint64)4 << 20)
#define BATCH_REQUESTS 32
/* Nobody knows what a lookup will read, so a batch of them is bounded by time instead. */
#define BATCH_LOOKUP_US 20000
#define BATCH_LOOKUP_THREADS 4
/* A disk passes over this much in less time than it takes to seek. */
#define NEIGHBOUR_BYTES ((guint64)512 << 10)

typedef struct {
    Job *job;
    Crew *crew;
    Device *device;
    FetchSettings settings;
    SurveyOptions survey;
    Pacer pacer;
    guint *phases;   /* by file */
    GArray *waiting; /* reads that have been found and not yet issued */

    GArray **found; /* by file */

    /* The lookups in hand. */
    const SortPair *lookups;
    atomic_uint lookups_begun;
    gint64 deadline_us;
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

static gboolean minds_seeks(const Run *run)
{
    return run->settings.order == FETCH_ORDER_BLOCK;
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

/* Gives each file the phase in which it is looked up, and returns how many phases there are. Where
 * seeks cost, all lookups come first: they share blocks, and tell which reads are neighbours. */
static guint assign_phases(Run *run)
{
    const Job *job = run->job;
    guint count = job->files->len;

    if (job->kind == JOB_LAUNCH) {
        for (guint i = 0; i < count; i++)
            run->phases[i] = minds_seeks(run) ? 0 : phase_of_order(run, job_file(job, i)->order);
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

    if (run->job->cancelled || (index > 0 && g_get_monotonic_time() > run->deadline_us))
        return;
    guint file = run->lookups[run->lookups_begun++].value;
    guint64 before = thread_read_bytes();
    run->found[file] = survey_file(run->job, job_file(run->job, file), &run->survey);
    run->job->read_bytes += thread_read_bytes() - before;
}

/* Lookups in one directory mostly wait for the same blocks. So each directory's first name goes
 * ahead of any second name, which keeps many different blocks in the disk's queue. */
static void take_turns_by_directory(const Job *job, SortPair *files, guint count)
{
    g_autoptr(GHashTable) turns = g_hash_table_new(NULL, NULL);

    for (guint i = 0; i < count; i++) {
        const char *path = job_file(job, files[i].value)->known->path;
        guint hash = 0;
        for (const char *end = strrchr(path, '/'); path < end; path++)
            hash = hash * 33 + (guchar)*path;
        guint turn = GPOINTER_TO_UINT(g_hash_table_lookup(turns, GUINT_TO_POINTER(hash)));
        g_hash_table_insert(turns, GUINT_TO_POINTER(hash), GUINT_TO_POINTER(turn + 1));
        files[i].key = (guint64)turn << 32 | i;
    }
    sort_pairs(files, count);
}

static gboolean survey_phase(Run *run, guint phase)
{
    const Job *job = run->job;
    g_autofree SortPair *files = g_new(SortPair, job->files->len);
    gboolean paced = job->kind == JOB_SPECULATION;
    guint width = paced ? MIN(run->settings.depth, BATCH_LOOKUP_THREADS) : run->settings.depth;
    guint count = 0;
    gboolean going = TRUE;

    for (guint i = 0; i < job->files->len; i++) {
        if (run->phases[i] == phase && !job_file(job, i)->warm)
            files[count++] = (SortPair){job_file(job, i)->order, i};
    }
    sort_pairs(files, count);
    take_turns_by_directory(job, files, count);
    run->lookups = files;
    for (run->lookups_begun = 0; run->lookups_begun < count && (going = may_go_on(run));) {
        run->deadline_us = paced ? g_get_monotonic_time() + BATCH_LOOKUP_US : G_MAXINT64;
        crew_for_each(run->crew, width, count - run->lookups_begun, survey_step, run);
    }
    for (guint i = 0; i < count; i++) {
        g_autoptr(GArray) reads = run->found[files[i].value];
        if (reads)
            g_array_append_vals(run->waiting, reads->data, reads->len);
    }
    return going;
}

/* ---- Data ---- */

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

    return order == FETCH_ORDER_PATH ? strcmp(a->file->known->path, b->file->known->path)
                                     : (x > y) - (x < y);
}

static gboolean is_due(const Run *run, const Read *read, guint phase)
{
    return run->job->kind != JOB_LAUNCH || phase_of_order(run, read->order) <= phase;
}

/* Whether the head would rather pass from one to the other than seek. */
static gboolean are_neighbours(const Run *run, const Read *first, const Read *second)
{
    return minds_seeks(run) &&
           second->position <= first->position + first->length + NEIGHBOUR_BYTES;
}

/* Moves the reads that belong to this phase or an earlier one out of the waiting list. Their
 * neighbours on the disk come along, since they would cost a seek later. */
static GArray *take_due_reads(Run *run, guint phase)
{
    GArray *due = g_array_new(FALSE, FALSE, sizeof(Read));
    Read *waiting = (Read *)(void *)run->waiting->data;
    guint kept = 0;

    g_array_sort_with_data(run->waiting, compare_reads, run);
    for (guint first = 0, end; first < run->waiting->len; first = end) {
        gboolean any_due = is_due(run, &waiting[first], phase);
        for (end = first + 1;
             end < run->waiting->len && are_neighbours(run, &waiting[end - 1], &waiting[end]);
             end++)
            any_due |= is_due(run, &waiting[end], phase);
        if (any_due) {
            g_array_append_vals(due, waiting + first, end - first);
        } else {
            memmove(waiting + kept, waiting + first, (end - first) * sizeof(Read));
            kept += end - first;
        }
    }
    g_array_set_size(run->waiting, kept);
    return due;
}

/* A seek counts as the bytes that could be read in its time. */
static guint batch_length(const Run *run, const Read *reads, guint count)
{
    guint64 bytes = 0;
    guint length = 0;

    if (run->job->kind == JOB_LAUNCH)
        return count;
    for (; length < MIN(count, BATCH_REQUESTS) && bytes < BATCH_BYTES; length++) {
        gboolean seeks = run->device->rotating &&
                         (length == 0 || !are_neighbours(run, &reads[length - 1], &reads[length]));
        bytes += reads[length].length + (seeks ? NEIGHBOUR_BYTES : 0);
    }
    return length;
}

static gboolean read_phase(Run *run, guint phase)
{
    g_autoptr(GArray) due = take_due_reads(run, phase);
    Transfer transfer = {run->job, run->survey.users, run->device->window_bytes};

    for (guint done = 0; done < due->len; done += transfer.count) {
        if (!may_go_on(run))
            return FALSE;
        transfer.reads = &g_array_index(due, Read, done);
        transfer.count = batch_length(run, transfer.reads, due->len - done);
        if (run->job->kind == JOB_LAUNCH && minds_seeks(run))
            transfer_sweep(&transfer);
        else
            transfer_spread(&transfer, run->crew, (guint)run->settings.depth);
        if (run->job->flags & JOB_SETTLE)
            transfer_settle(&transfer);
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
        if (file->range_count == 0 && !file->was_missing && !(job->flags & JOB_ALL_NAMES))
            continue;
        gboolean found_warm = survey_is_warm(job, file, users);
        /* A cached name says nothing of a directory's listing, or of a link's text. */
        file->warm = found_warm && file->range_count > 0;
        warm &= found_warm;
        if (!warm && job->kind == JOB_LAUNCH && !(job->flags & JOB_LOOK_ONLY))
            return FALSE;
    }
    return warm || (job->flags & JOB_LOOK_ONLY);
}

void schedule_run(Job *job, Crew *crew, Users *users, DiskHistory *history)
{
    g_autoptr(Device) device = NULL;

    if (job->kind == JOB_SPECULATION && !(job->flags & JOB_SAMPLE)) {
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
