#include "policy/prefetcher.h"

#include "policy/catalog-jobs.h"
#include "util/log.h"
#include "util/text.h"

/* One plan, until the last part of its job has come back. */
typedef struct {
    Prefetcher *prefetcher;
    FetchOptions options;
    char *purpose;
    Outcome outcome;
} Fetch;

/* ---- Results ---- */

void prefetcher_book_saving(Prefetcher *prefetcher, preload_app_id app, Saving saving)
{
    const Ledger *ledger = &prefetcher->ledger;
    DiskSpeed disk = prefetcher->world.probe->find_speed(prefetcher->world.self, NULL, TRUE);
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
                  outcome->estimated_s);
    }
}

static void book_waste_and_reads(Prefetcher *prefetcher, const Job *part)
{
    if (part->read_bytes > 0 || prefetcher->ledger.wasted_bytes != prefetcher->booked_wasted_bytes)
        prefetcher_book_saving(prefetcher, 0, (Saving){0});
}

static void collect_part(void *data, const Job *part, gboolean is_last)
{
    Fetch *fetch = data;
    Prefetcher *prefetcher = fetch->prefetcher;

    outcome_add(&fetch->outcome, part);
    ledger_book_job(&prefetcher->ledger, prefetcher->pipeline->catalog, part, fetch->options.ahead);
    catalog_note_job(prefetcher->pipeline, part);
    book_waste_and_reads(prefetcher, part);
    if (!is_last)
        return;
    log_outcome(prefetcher, fetch);
    if (fetch->options.done)
        fetch->options.done(fetch->options.data, &fetch->outcome);
    outcome_clear(&fetch->outcome);
    g_free(fetch->purpose);
    g_free(fetch);
}

/* ---- Asking ---- */

void prefetcher_submit(Prefetcher *prefetcher, const Plan *plan, const FetchOptions *options)
{
    const Pipeline *pipeline = prefetcher->pipeline;
    const App *launching = catalog_app(pipeline->catalog, options->launch_of);
    Job *job = catalog_job_for_plan(pipeline, plan, options->mode, options->uid);

    for (guint i = 0; i < job->files->len; i++)
        job_file(job, i)->residency_hash =
            ledger_residency_hash(&prefetcher->ledger, job_file(job, i)->id);
    if (prefetcher->dry_run)
        job->mode.kind = JOB_CHECK;
    job->launch_of = options->launch_of;
    if (launching && launching->metadata && pipeline->config->fetch.metadata)
        job->metadata = g_array_ref(launching->metadata);
    job->done = collect_part;
    job->data =
        g_memdup2(&(Fetch){prefetcher, *options, g_strdup(options->purpose)}, sizeof(Fetch));
    prefetcher->world.io->submit(prefetcher->world.self, job);
}

Plan *prefetcher_plan(const Prefetcher *prefetcher, const Forecast *forecast, JobMode mode)
{
    const Pipeline *pipeline = prefetcher->pipeline;
    PlanLimits limits = {prefetcher->budget->launch_bytes, pipeline->config->confidence};

    if (mode.kind == JOB_CHECK)
        limits.budget_bytes = G_MAXINT64;
    g_autoptr(Plan) plan = plan_new(pipeline->catalog, forecast, &limits);
    if (mode.kind == JOB_CHECK && !(mode.flags & JOB_FIND_METADATA))
        return g_steal_pointer(&plan);
    return plan_with_names(plan, pipeline->catalog, forecast, limits.confidence,
                           limits.budget_bytes > 0 ? G_MAXUINT64 : 0);
}

void prefetcher_fetch_app(Prefetcher *prefetcher, const App *app, JobMode mode, uid_t uid,
                          OutcomeFunc done, void *data)
{
    g_autoptr(Forecast) forecast = forecast_new();
    FetchOptions options = {.mode = mode, .uid = uid, .ahead = TRUE, .done = done, .data = data};

    if (mode.kind == JOB_FETCH)
        options.purpose = app->name;
    forecast_raise_app(forecast, app->id, 1);
    g_autoptr(Plan) plan = prefetcher_plan(prefetcher, forecast, mode);
    prefetcher_submit(prefetcher, plan, &options);
}

/* ---- Audits ---- */

static void add_whole_file(void *data, preload_file_id id, uid_t uid)
{
    Job *job = data;
    const Prefetcher *prefetcher = job->data;
    File *file = catalog_file(prefetcher->pipeline->catalog, id);

    if (!file)
        return;
    catalog_job_add_file(job, file, uid);
    job_add_range(job, (JobRange){0, G_MAXUINT32 * PAGE_BYTES});
}

static void collect_audit(void *data, const Job *part, gboolean is_last)
{
    Prefetcher *prefetcher = data;

    for (guint i = 0; i < part->files->len; i++) {
        const JobFile *seen = job_file(part, i);
        if (seen->state != FILE_UNCHECKED && catalog_job_file(prefetcher->pipeline->catalog, seen))
            ledger_book_audit(&prefetcher->ledger, seen);
    }
    catalog_note_job(prefetcher->pipeline, part);
    book_waste_and_reads(prefetcher, part);
}

void prefetcher_audit(Prefetcher *prefetcher, const Plan *checked)
{
    Job *job = catalog_job_new((JobMode){JOB_CHECK, JOB_BACKGROUND});

    job->done = collect_audit;
    job->data = prefetcher;
    ledger_list_unchecked(&prefetcher->ledger, checked, add_whole_file, job);
    prefetcher->world.io->submit(prefetcher->world.self, job);
}

/* ---- Life ---- */

Prefetcher *prefetcher_new(World world, Pipeline *pipeline, ForecastSource forecasts)
{
    Prefetcher *prefetcher = g_new(Prefetcher, 1);

    *prefetcher = (Prefetcher){world, pipeline, forecasts, .savings = savings_new()};
    ledger_init(&prefetcher->ledger);
    return prefetcher;
}

void prefetcher_free(Prefetcher *prefetcher)
{
    savings_free(prefetcher->savings);
    ledger_clear(&prefetcher->ledger);
    g_free(prefetcher);
}
