#include "policy/prefetcher.h"

#include "policy/footprints.h"
#include "util/log.h"
#include "util/text.h"

/* One plan, until the last of its jobs has come back. */
typedef struct {
    FetchOptions options;
    char *purpose;
    guint jobs;
    double estimated_s;
    Outcome outcome;
} Fetch;

/* ---- From a plan to jobs ---- */

/* Where the files of one mount go. */
typedef struct {
    const Mount *mount;
    Job *job;
    guint16 index; /* in Job.mounts */
} Destination;

static Job *find_or_add_job(const Prefetcher *prefetcher, GPtrArray *jobs, const Volume *volume)
{
    g_autofree char *name = NULL;

    if (jobs->len > 0 && ((Job *)jobs->pdata[0])->task)
        return jobs->pdata[0];
    if (volume->disks->len > 0)
        name = g_strdup(disk_name(volume->disks->pdata[0]));
    else
        name = g_strdup_printf("filesystem %" G_GUINT64_FORMAT, (guint64)volume->device);
    for (guint i = 0; i < jobs->len; i++) {
        if (g_str_equal(((Job *)jobs->pdata[i])->disk_name, name))
            return jobs->pdata[i];
    }
    g_ptr_array_add(jobs, job_new(name, prefetcher->pipeline->config, prefetcher->fetcher));
    return jobs->pdata[jobs->len - 1];
}

static Destination find_destination(const Prefetcher *prefetcher, GPtrArray *jobs, GArray *known,
                                    const Mount *mount)
{
    for (guint i = 0; i < known->len; i++) {
        if (g_array_index(known, Destination, i).mount == mount)
            return g_array_index(known, Destination, i);
    }

    g_autoptr(Volume) volume =
        filesystems_volume(prefetcher->filesystems, prefetcher->pipeline->config, mount);
    Destination destination = {mount, find_or_add_job(prefetcher, jobs, volume)};
    destination.index = job_add_mount(destination.job, mount, volume);
    g_array_append_val(known, destination);
    return destination;
}

/* Takes the items of one file. */
static JobFile *add_file(const Prefetcher *prefetcher, Job *job, const PlanItem *items, guint count)
{
    const Catalog *catalog = prefetcher->pipeline->catalog;
    JobFile *file = job_file(job, g_array_set_size(job->files, job->files->len + 1)->len - 1);
    const PlanItem *likeliest = items;

    file->first_range = job->ranges->len;
    file->order = ORDER_LAST;
    for (const PlanItem *item = items; item < items + count; item++) {
        JobRange range = {item->first_page * PAGE_BYTES, item_bytes(item), item->order};
        file->order = MIN(file->order, item->order);
        file->flags |= item->flags;
        if (range.length == 0)
            continue;
        /* Whoever only looked the name up has no say in how it is read. */
        if (file->range_count++ == 0 || item->probability > likeliest->probability)
            likeliest = item;
        file->wanted_bytes += range.length;
        g_array_append_val(job->ranges, range);
    }

    file->known = file_ref(catalog_file(catalog, likeliest->file));
    file->was_missing = file->known->missing_since_s != 0;
    file->version = file->known->version;
    file->residency_hash = ledger_residency_hash(&prefetcher->ledger, likeliest->file);
    file->missing_bytes = file->wanted_bytes;
    file->app = likeliest->app;
    file->uid = likeliest->uid;
    file->starter = file->known->starter;
    file->probability = likeliest->probability;
    footprints_describe_file(prefetcher->pipeline, file);
    return file;
}

/* Adds to an array of Job, which does not own them. */
static void make_jobs(const Prefetcher *prefetcher, const Plan *plan, uid_t uid, GPtrArray *jobs)
{
    const Pipeline *pipeline = prefetcher->pipeline;
    const PlanItem *items = (const PlanItem *)(void *)plan->items->data;
    g_autoptr(GArray) destinations = g_array_new(FALSE, FALSE, sizeof(Destination));

    for (guint first = 0, end = 0; first < plan->items->len; first = end) {
        end = plan_file_end(plan, first);
        const char *path = catalog_file(pipeline->catalog, items[first].file)->path;
        const Mount *mount = filesystems_accept(prefetcher->filesystems, pipeline->config, path);
        if (!mount)
            continue;
        Destination destination = find_destination(prefetcher, jobs, destinations, mount);
        JobFile *file = add_file(prefetcher, destination.job, items + first, end - first);
        file->mount = destination.index;
        if (uid != 0 && uid != file->uid) {
            file->uid = uid;
            file->starter = UID_UNKNOWN;
        }
    }
}

DiskSpeed prefetcher_find_speed(void *data, const File *file)
{
    SpeedFinder *finder = data;
    const Filesystems *filesystems = finder->prefetcher->filesystems;
    const Config *config = finder->prefetcher->pipeline->config;
    const Mount *mount = filesystems_accept(filesystems, config, file->path);

    if (mount && mount != finder->mount) {
        g_autoptr(Volume) volume = filesystems_volume(filesystems, config, mount);
        finder->mount = mount;
        finder->speed = finder->is_measured ? disks_measured_speed(volume->disks)
                                            : disks_slowest_speed(volume->disks);
    }
    return finder->speed;
}

/* ---- Results ---- */

void prefetcher_book_saving(Prefetcher *prefetcher, preload_app_id app, Saving saving)
{
    const Ledger *ledger = &prefetcher->ledger;
    g_autoptr(GPtrArray) disks = filesystems_disks(prefetcher->filesystems);
    DiskSpeed disk = disks_measured_speed(disks);
    Saving costs = {.read_bytes = (double)(ledger->fetched_bytes - prefetcher->booked_read_bytes)};

    if (prefetcher->is_in_trial)
        return;
    costs.saved_s = -cost_seconds(&disk, 0, ledger->wasted_bytes - prefetcher->booked_wasted_bytes);
    prefetcher->booked_read_bytes = ledger->fetched_bytes;
    prefetcher->booked_wasted_bytes = ledger->wasted_bytes;
    savings_add(prefetcher->savings, 0, prefetcher->pipeline->clock.wall_s, &costs);
    savings_add(prefetcher->savings, app, prefetcher->pipeline->clock.wall_s, &saving);
}

static void log_outcome(const Prefetcher *prefetcher, const Fetch *fetch)
{
    const Outcome *outcome = &fetch->outcome;
    guint64 bytes = prefetcher->dry_run ? outcome->missing_bytes : outcome->read_bytes;

    if (bytes == 0 || !fetch->purpose)
        return;
    g_autofree char *size = text_size(bytes);
    if (prefetcher->dry_run) {
        log_notice("would fetch %s for %s", size, fetch->purpose);
    } else {
        log_info("fetched %s for %s", size, fetch->purpose);
        log_debug("the disk time for %s was estimated at %.3f s", fetch->purpose,
                  fetch->estimated_s);
    }
}

static void release_fetch(const Prefetcher *prefetcher, Fetch *fetch)
{
    if (--fetch->jobs > 0)
        return;
    log_outcome(prefetcher, fetch);
    if (fetch->options.done)
        fetch->options.done(fetch->options.data, &fetch->outcome);
    g_clear_pointer(&fetch->outcome.metadata, g_array_unref);
    g_free(fetch->outcome.disk_problem);
    g_free(fetch->purpose);
    g_free(fetch);
}

static void collect_job(void *data, const Job *job)
{
    Prefetcher *prefetcher = data;
    Fetch *fetch = job->owner;
    Outcome *outcome = &fetch->outcome;

    if (job->flags & JOB_HOLD) {
        fetch->options.offered(fetch->options.data, job);
    } else if (!job->task) {
        ledger_book_job(&prefetcher->ledger, prefetcher->pipeline->catalog, job,
                        fetch->options.ahead, outcome);
        footprints_note_job(prefetcher->pipeline, job);
    }
    fetch->estimated_s += job->estimated_s;
    if (job->stopped_by && !outcome->disk_problem)
        outcome->disk_problem =
            g_strdup_printf("the disk under %s %s", job_mount(job, 0)->point, job->stopped_by);
    if (outcome->metadata && job->metadata)
        g_array_append_vals(outcome->metadata, job->metadata->data, job->metadata->len);
    if (job->read_bytes > 0 || prefetcher->ledger.wasted_bytes != prefetcher->booked_wasted_bytes)
        prefetcher_book_saving(prefetcher, 0, (Saving){0});
    release_fetch(prefetcher, fetch);
}

/* ---- Asking ---- */

void prefetcher_submit(Prefetcher *prefetcher, const Plan *plan, const FetchOptions *options)
{
    const Pipeline *pipeline = prefetcher->pipeline;
    const App *launching = catalog_app(pipeline->catalog, options->launch_of);
    g_autoptr(GPtrArray) jobs = g_ptr_array_new();
    Fetch *fetch = g_new(Fetch, 1);

    make_jobs(prefetcher, plan, options->uid, jobs);
    /* The extra count is ours, so that a job that is dropped at once cannot end the fetch. */
    *fetch = (Fetch){*options, g_strdup(options->purpose), jobs->len + 1};
    if (options->flags & JOB_FIND_METADATA)
        fetch->outcome.metadata = g_array_new(FALSE, FALSE, sizeof(MetadataRange));

    for (guint i = 0; i < jobs->len; i++) {
        Job *job = jobs->pdata[i];
        job->owner = fetch;
        job->flags = options->flags;
        if (prefetcher->dry_run)
            job->flags |= JOB_CHECK_ONLY;
        job->spare_bytes = (gint64)MIN(plan->spare_bytes / jobs->len, G_MAXINT64);
        job->launch_of = options->launch_of;
        job->done_bytes = options->done_bytes;
        if (options->channel)
            job->holder_fd = channel_duplicate(options->channel);
        if (launching && launching->metadata && pipeline->config->fetch.metadata)
            job->metadata = g_array_ref(launching->metadata);
        executors_submit(prefetcher->executors, job);
    }
    release_fetch(prefetcher, fetch);
}

/* Tasks wait in queues of their own, so that one that hangs holds up no fetch. */
static void name_queue(Job *job)
{
    for (guint i = 0; i < job->mounts->len; i++) {
        if (!job_mount(job, i)->has_server)
            continue;
        g_free(job->disk_name);
        job->disk_name = g_strconcat("tasks on ", job_mount(job, i)->point, NULL);
    }
}

gboolean prefetcher_submit_task(Prefetcher *prefetcher, const Plan *plan,
                                const FetchOptions *options)
{
    g_autoptr(GPtrArray) jobs = g_ptr_array_new();
    Job *job = job_new("tasks", prefetcher->pipeline->config, prefetcher->fetcher);

    job->flags = options->flags;
    job->task = options->task;
    job->task_data = options->task_data;
    g_ptr_array_add(jobs, job);
    make_jobs(prefetcher, plan, 0, jobs);
    name_queue(job);
    if (job->files->len == 0 || !executors_have_room(prefetcher->executors, job->disk_name)) {
        job_free(job);
        return FALSE;
    }
    job->owner = g_memdup2(&(Fetch){*options, .jobs = 1}, sizeof(Fetch));
    executors_submit(prefetcher->executors, job);
    return TRUE;
}

Plan *prefetcher_plan(const Prefetcher *prefetcher, const Forecast *forecast, guint flags)
{
    const Pipeline *pipeline = prefetcher->pipeline;
    PlanLimits limits = {prefetcher->budget.launch_bytes, pipeline->config->confidence};

    if (flags & JOB_CHECK_ONLY)
        limits.budget_bytes = G_MAXINT64;
    g_autoptr(Plan) plan = plan_new(pipeline->catalog, forecast, &limits);
    if (flags & JOB_CHECK_ONLY && !(flags & JOB_FIND_METADATA))
        return g_steal_pointer(&plan);
    return plan_with_names(plan, pipeline->catalog, forecast, limits.confidence,
                           limits.budget_bytes > 0 ? G_MAXUINT64 : 0);
}

void prefetcher_fetch_app(Prefetcher *prefetcher, const App *app, guint flags, uid_t uid,
                          OutcomeFunc done, void *data)
{
    g_autoptr(Forecast) forecast = forecast_new();
    FetchOptions options = {.flags = flags, .uid = uid, .ahead = TRUE, .done = done, .data = data};

    if (!(flags & JOB_CHECK_ONLY))
        options.purpose = app->name;
    forecast_raise_app(forecast, app->id, 1);
    g_autoptr(Plan) plan = prefetcher_plan(prefetcher, forecast, flags);
    prefetcher_submit(prefetcher, plan, &options);
}

/* ---- Life ---- */

Prefetcher *prefetcher_new(GError **error)
{
    Executors *executors = executors_new(error);

    if (!executors)
        return NULL;
    Prefetcher *prefetcher = g_new0(Prefetcher, 1);
    prefetcher->executors = executors;
    prefetcher->budget.input.backoff = 1;
    prefetcher->savings = savings_new();
    ledger_init(&prefetcher->ledger);
    return prefetcher;
}

gboolean prefetcher_start(Prefetcher *prefetcher, Pipeline *pipeline,
                          const Filesystems *filesystems, gboolean dry_run, GError **error)
{
    prefetcher->pipeline = pipeline;
    prefetcher->filesystems = filesystems;
    prefetcher->dry_run = dry_run;
    return executors_start(prefetcher->executors, collect_job, prefetcher, error);
}

void prefetcher_set_fetcher(Prefetcher *prefetcher, Instance *fetcher)
{
    instance_ref(fetcher);
    g_clear_pointer(&prefetcher->fetcher, instance_unref);
    prefetcher->fetcher = fetcher;
}

void prefetcher_free(Prefetcher *prefetcher)
{
    executors_free(prefetcher->executors);
    savings_free(prefetcher->savings);
    ledger_clear(&prefetcher->ledger);
    g_clear_pointer(&prefetcher->fetcher, instance_unref);
    g_free(prefetcher);
}
