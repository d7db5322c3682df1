/* Turning a plan into jobs, and collecting them. */
#include "fetch/private.h"
#include "util/log.h"
#include "util/text.h"

/* Seeing that a file is cached takes about 10 microseconds, and a tenth of that for each range.
 * Resting 200 times as long keeps such checks to 0.5% of a CPU. */
#define REST_S_PER_FILE 0.002
#define REST_S_PER_RANGE 0.0002
/* Reclaim nibbles at even the busiest files. */
#define NEGLIGIBLE_DIVISOR 100

static void log_outcome(const Dispatcher *dispatcher, const Request *request)
{
    const Outcome *outcome = &request->outcome;
    guint64 bytes = dispatcher->dry_run ? outcome->missing_bytes : outcome->read_bytes;

    if (bytes == 0 || !request->purpose)
        return;
    g_autofree char *size = text_size(bytes);
    log_at(dispatcher->dry_run ? PRELOAD_LOG_NOTICE : PRELOAD_LOG_INFO, "%s %s for %s",
           dispatcher->dry_run ? "would fetch" : "fetched", size, request->purpose);
}

static void end_job(Dispatcher *dispatcher, Request *request)
{
    if (--request->jobs > 0)
        return;
    log_outcome(dispatcher, request);
    if (request->done)
        request->done(dispatcher, request);
    g_free(request->disk_hold);
    g_free(request->purpose);
    g_free(request);
}

void request_collect(void *data, const Job *job)
{
    Dispatcher *dispatcher = data;
    Request *request = job->owner;

    ledger_book_job(&dispatcher->ledger, dispatcher->pipeline, job, request->ahead,
                    &request->outcome);
    if (job->held_by && !request->disk_hold)
        request->disk_hold =
            g_strdup_printf("the disk under %s %s", job->mount_point, job->held_by);
    end_job(dispatcher, request);
}

void request_submit(Dispatcher *dispatcher, Request request, const Plan *plan)
{
    JobSpec spec = {
        .kind = request.kind,
        .flags = request.flags | (dispatcher->dry_run ? JOB_LOOK_ONLY : 0),
        .uid = request.uid,
        .config = dispatcher->pipeline->config,
        .catalog = dispatcher->pipeline->catalog,
        .filesystems = dispatcher->filesystems,
        .fetcher = dispatcher->fetcher,
    };
    g_autoptr(GPtrArray) jobs = jobs_from_plan(plan, &spec);
    Request *owner = g_memdup2(&request, sizeof request);

    owner->jobs = jobs->len + 1;
    for (guint i = 0; i < jobs->len; i++) {
        ((Job *)jobs->pdata[i])->owner = owner;
        engine_submit(dispatcher->engine, jobs->pdata[i]);
    }
    end_job(dispatcher, owner);
}

void request_submit_now(Dispatcher *dispatcher, Request request, const Forecast *forecast)
{
    gboolean looks = request.flags & JOB_LOOK_ONLY;
    PlanLimits limits = {
        .budget_bytes = looks ? G_MAXINT64 : dispatcher->budget.launch_bytes,
        .confidence = dispatcher->pipeline->config->confidence,
        .sample = request.sample,
    };
    const Catalog *catalog = dispatcher->pipeline->catalog;
    g_autoptr(Plan) plan = plan_new(catalog, forecast, &limits);
    g_autoptr(Plan) named =
        looks ? NULL : plan_with_names(plan, catalog, forecast, limits.confidence);

    request.kind = JOB_LAUNCH;
    request_submit(dispatcher, request, looks ? plan : named);
}

gboolean request_was_warm(const Request *request)
{
    const Outcome *outcome = &request->outcome;

    return !outcome->cancelled && !request->disk_hold &&
           outcome->missing_bytes <= outcome->wanted_bytes / NEGLIGIBLE_DIVISOR;
}

double request_rest_s(const Request *request)
{
    const Outcome *outcome = &request->outcome;

    return request_was_warm(request)
               ? outcome->files * REST_S_PER_FILE + outcome->ranges * REST_S_PER_RANGE
               : 0;
}
