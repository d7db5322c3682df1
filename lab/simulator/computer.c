#include "lab/simulator/computer.h"

#include <math.h>

#include "util/sort.h"

/* ---- The clock and the probe ---- */

static double now_s(void *computer)
{
    return ((Computer *)computer)->now_s;
}

static void wake_after(void *self, double seconds, gboolean or_at_reclaim)
{
    Computer *computer = self;

    computer->wake_s = computer->now_s + seconds;
    computer->wakes_at_reclaim = or_at_reclaim;
}

static MemorySample sample_memory(void *self)
{
    Computer *computer = self;

    computer->reclaim_at_wake = computer->ram->counters.machine_reclaim;
    return (MemorySample){ram_describe(computer->ram), .counters = computer->ram->counters,
                          .own_read_bytes = computer->own_read_bytes};
}

static guint64 find_large_read(void *computer, guint64 least_bytes)
{
    return ((Computer *)computer)->large_read_bytes;
}

static char *find_restraint(void *computer)
{
    return NULL;
}

static DiskSpeed find_speed(void *computer, const char *path, gboolean only_measured)
{
    return ((Computer *)computer)->disk->speed;
}

static gboolean may_hold(void *computer, const char *path, dev_t *device)
{
    *device = 0;
    return TRUE;
}

static guint mount_generation(void *computer)
{
    return 0;
}

/* ---- I/O, which only notes what is asked. computer_run_until() does it. ---- */

static void submit(void *computer, Job *job)
{
    g_queue_push_tail(&((Computer *)computer)->jobs, job);
}

/* A launch's fetch is over before the launch can end. */
static void cancel(void *self, JobPriority priority, preload_app_id launch_of)
{
    Computer *computer = self;

    if (priority == JOB_SPECULATIVE && computer->speculation)
        computer->speculation->cancelled = TRUE;
}

static GPtrArray *list_speculations(void *self)
{
    const Computer *computer = self;
    GPtrArray *jobs = g_ptr_array_new();

    if (computer->speculation)
        g_ptr_array_add(jobs, computer->speculation);
    return jobs;
}

static guint holder_room(void *computer)
{
    return G_MAXUINT;
}

static gboolean tell_holder(void *self, HolderCommand command, guint32 serial, const GArray *files)
{
    Computer *computer = self;

    for (guint i = 0; files && i < files->len; i++)
        ram_release(computer->ram, number_of_file(g_array_index(files, preload_file_id, i)),
                    command == HOLDER_EVICT);
    if (command == HOLDER_TOUCH)
        ram_touch_held(computer->ram);
    computer->has_report = TRUE;
    computer->report_serial = serial;
    return TRUE;
}

static void end_holder(void *self)
{
    Computer *computer = self;

    ram_release_all(computer->ram);
    computer->has_holder_ended = TRUE;
}

static gboolean tell_holders_news(void *self)
{
    Computer *computer = self;
    gboolean has_news = computer->has_report || computer->has_holder_ended;

    if (computer->has_holder_ended)
        holding_note_end(computer->policy->holding);
    else if (computer->has_report)
        holding_note_report(
            computer->policy->holding,
            &(HolderReply){.serial = computer->report_serial,
                           .held_bytes = cache_pages(computer->ram->held) * PAGE_BYTES});
    computer->has_report = computer->has_holder_ended = FALSE;
    return has_news;
}

static const WorldClock simulated_clock = {now_s, wake_after};
static const WorldProbe simulated_probe = {sample_memory, find_large_read, find_restraint,
                                           find_speed,    may_hold,        mount_generation};
static const WorldIo simulated_io = {submit, cancel,      list_speculations, holder_room,
                                     submit, tell_holder, end_holder,        tell_holders_news};

/* ---- Reading, which takes time ---- */

static gboolean has_reclaimed(const Computer *computer)
{
    return computer->ram->counters.machine_reclaim != computer->reclaim_at_wake;
}

static void wake_if_due(Computer *computer)
{
    if (!computer->policy)
        return;
    if (computer->now_s >= computer->wake_s ||
        (computer->wakes_at_reclaim && has_reclaimed(computer)))
        policy_wake(computer->policy);
    tell_holders_news(computer);
}

static void count_read(Computer *computer, guint64 bytes, double seconds, gboolean is_awaited)
{
    computer->totals.read_bytes += bytes;
    if (is_awaited) {
        computer->totals.missing_bytes += bytes;
        computer->totals.waited_s += seconds;
    }
    computer->now_s += seconds;
}

/* Takes the reads, and returns the bytes that were missing. */
static guint64 fetch(Computer *computer, Job *job, GArray *reads, gboolean is_awaited)
{
    wake_if_due(computer);

    g_autoptr(GArray) missing = ram_read(computer->ram, reads, FALSE);
    guint64 bytes = reads_file_bytes(missing);

    job->read_bytes += bytes;
    computer->own_read_bytes += extents_pages(missing) * PAGE_BYTES;
    count_read(computer, bytes, reads_fetched_s(computer->disk, missing), is_awaited);
    g_array_unref(reads);
    return bytes;
}

/* ---- Jobs ---- */

static void check_file(const Computer *computer, const Job *job, JobFile *file)
{
    g_autoptr(GArray) reads = reads_of_job_file(job, file, 0, ORDER_LAST);
    g_autoptr(GArray) missing = ram_find_missing(computer->ram, reads);

    file->state = FILE_PRESENT;
    file->missing_bytes = reads_file_bytes(missing);
    file->version.pages = g_array_index(reads, Extent, reads->len - 1).end_page;
    /* An offer replaces any earlier one of its file. */
    if (job->mode.kind == JOB_TASK && holding_is_active(computer->policy->holding)) {
        ram_release(computer->ram, number_of_file(file->id), FALSE);
        file->offered_bytes = ram_hold(computer->ram, reads) * PAGE_BYTES;
    }
}

static void fetch_file(Computer *computer, Job *job, JobFile *file, gboolean is_awaited)
{
    file->fetched_bytes =
        fetch(computer, job, reads_of_job_file(job, file, 0, ORDER_LATE - 1), is_awaited) +
        fetch(computer, job, reads_of_job_file(job, file, ORDER_LATE, ORDER_LAST), FALSE);
    file->missing_bytes = file->fetched_bytes;
}

static void begin_speculation(Computer *computer, Job *job)
{
    if (computer->speculation) {
        computer->speculation->cancelled = TRUE;
        job_finish(g_steal_pointer(&computer->speculation));
    }
    computer->speculation = job;
    g_array_set_size(computer->to_fetch, 0);
    for (guint i = job->files->len; i-- > 0;) {
        SortPair pair = {~sort_key_descending(job_file(job, i)->probability), i};
        if (job_file(job, i)->missing_bytes > 0)
            g_array_append_val(computer->to_fetch, pair);
    }
    sort_pairs((SortPair *)(void *)computer->to_fetch->data, computer->to_fetch->len);
}

static void run_job(Computer *computer, Job *job)
{
    gboolean is_awaited = computer->is_awaited && job->mode.priority == JOB_URGENT;
    gboolean lacks_data = FALSE;

    for (guint i = 0; i < job->files->len; i++) {
        if (job_file(job, i)->range_count > 0)
            check_file(computer, job, job_file(job, i));
        lacks_data |= job_file(job, i)->missing_bytes > 0;
    }
    if (job->mode.kind == JOB_FETCH && (lacks_data || job->mode.flags & JOB_ALL_NAMES))
        fetch(computer, job, reads_of_job_folders(computer->disk, job), is_awaited);
    if (job->mode.priority == JOB_SPECULATIVE) {
        begin_speculation(computer, job);
        return;
    }
    for (guint i = 0; job->mode.kind == JOB_FETCH && i < job->files->len; i++) {
        if (job_file(job, i)->missing_bytes > 0)
            fetch_file(computer, job, job_file(job, i), is_awaited);
    }
    job_finish(job);
}

/* Returns FALSE if there is nothing to do before that time. */
static gboolean take_step(Computer *computer, double time_s)
{
    Job *speculation = computer->speculation;
    GArray *left = computer->to_fetch;

    if (tell_holders_news(computer))
        return TRUE;
    if (computer->jobs.length > 0) {
        run_job(computer, g_queue_pop_head(&computer->jobs));
    } else if (speculation && (speculation->cancelled || left->len == 0)) {
        job_finish(g_steal_pointer(&computer->speculation));
    } else if (speculation && computer->now_s < time_s) {
        guint index = g_array_index(left, SortPair, left->len - 1).value;
        g_array_set_size(left, left->len - 1);
        fetch_file(computer, speculation, job_file(speculation, index), FALSE);
    } else if (computer->wake_s <= time_s &&
               (has_reclaimed(computer) || !computer->policy->governor.is_quiet)) {
        /* Looks at a machine on which nothing happens would find nothing, and are left out. */
        computer->now_s = MAX(computer->now_s, computer->wake_s);
        policy_wake(computer->policy);
    } else {
        return FALSE;
    }
    return TRUE;
}

/* ---- What happens to it ---- */

void computer_run_until(Computer *computer, double time_s)
{
    while (computer->policy && take_step(computer, time_s))
        continue;
    computer->now_s = MAX(computer->now_s, time_s);
    wake_if_due(computer);
}

void computer_cycle(Computer *computer)
{
    if (!computer->policy)
        return;
    policy_begin_cycle(computer->policy);
    policy_speculate_if_due(computer->policy);
    computer_run_until(computer, computer->now_s);
}

void computer_note_event(Computer *computer, const struct preload_event *event, uid_t uid)
{
    if (computer->policy)
        policy_note_event(computer->policy, event, uid);
    if (event->type == PRELOAD_EVENT_FORGET_FILE)
        ram_drop_file(computer->ram, number_of_file(event->file));
    computer_run_until(computer, computer->now_s);
}

GArray *computer_use(Computer *computer, const GArray *reads)
{
    GArray *missing = ram_read(computer->ram, reads, TRUE);

    count_read(computer, reads_file_bytes(missing), reads_faulted_s(computer->disk, missing),
               computer->is_awaited);
    wake_if_due(computer);
    return missing;
}

void computer_take_back(Computer *computer, const GArray *reads)
{
    ReadTotals *totals = &computer->totals;
    guint64 bytes = reads_file_bytes(reads);

    ram_drop(computer->ram, reads);
    totals->read_bytes -= MIN(bytes, totals->read_bytes);
    if (computer->is_awaited) {
        totals->missing_bytes -= MIN(bytes, totals->missing_bytes);
        totals->waited_s -= MIN(reads_faulted_s(computer->disk, reads), totals->waited_s);
    }
}

/* The pieces that take turns make up twice the memory, and more than that would change nothing. */
void computer_stream(Computer *computer, guint64 bytes)
{
    guint64 piece_pages = CLAMP(2 * computer->ram->total_pages / STREAM_PIECES, 1, G_MAXUINT32);
    guint64 left_pages = MIN(bytes / PAGE_BYTES, STREAM_PIECES * piece_pages);
    g_autoptr(GArray) reads = extents_new();

    while (left_pages > 0) {
        preload_file_id piece = number_of_stream_piece(computer->streamed_pages / piece_pages);
        guint64 first_page = computer->streamed_pages % piece_pages;
        guint64 pages = MIN(left_pages, piece_pages - first_page);

        if (first_page == 0)
            ram_drop_file(computer->ram, piece);
        g_array_set_size(reads, 0);
        extents_append(reads, piece, (guint32)first_page, (guint32)(first_page + pages));
        g_array_unref(ram_read(computer->ram, reads, FALSE));
        computer->now_s += cost_seconds(&computer->disk->speed, 0, pages * PAGE_BYTES);
        wake_if_due(computer);
        computer->streamed_pages += pages;
        left_pages -= pages;
    }
}

/* ---- Life ---- */

Computer *computer_new(SimulatedDisk *disk)
{
    Computer *computer = g_new(Computer, 1);

    *computer = (Computer){disk, ram_new(), .wake_s = INFINITY,
                           .to_fetch = g_array_new(FALSE, FALSE, sizeof(SortPair))};
    return computer;
}

void computer_start_daemon(Computer *computer, Pipeline *pipeline, ForecastSource forecasts)
{
    World world = {&simulated_clock, &simulated_probe, &simulated_io, computer};

    computer->policy = policy_new(prefetcher_new(world, pipeline, forecasts));
}

static void stop_daemon(Computer *computer)
{
    if (!computer->policy)
        return;
    computer->policy->prefetcher->paused = TRUE;
    policy_drop_plan(computer->policy);
    holding_let_go(computer->policy->holding);
    while (take_step(computer, -INFINITY))
        continue;
    g_clear_pointer(&computer->policy, policy_free);
}

void computer_boot(Computer *computer)
{
    const Prefetcher old = computer->policy ? *computer->policy->prefetcher : (Prefetcher){0};

    stop_daemon(computer);
    ram_free(computer->ram);
    computer->ram = ram_new();
    if (old.pipeline)
        computer_start_daemon(computer, old.pipeline, old.forecasts);
}

void computer_free(Computer *computer)
{
    stop_daemon(computer);
    ram_free(computer->ram);
    g_array_unref(computer->to_fetch);
    g_free(computer);
}
