#include "fetch/dispatch.h"

#include "util/log.h"
#include "util/text.h"

/* An app that starts over and over is checked this many times, and then once in each interval. */
#define CHECK_BURST 8
#define CHECK_INTERVAL_S 1.0

typedef struct {
    double spent_until_s;
    gboolean in_flight;
} Allowance;

/* The jobs that came from one plan. */
typedef struct Request {
    guint jobs;
    Outcome outcome;
    gboolean ahead;     /* no program is waiting for it */
    char *purpose;      /* for the log */
    preload_app_id app; /* whose exec it answers */
    gboolean is_launch; /* book it as one */
    guint64 claimed_bytes, footprint_bytes;
    char *disk_hold;
    gboolean speculative;
    OutcomeFunc done;
    void *data;
} Request;

static Allowance *allowance_of(const Dispatcher *dispatcher, preload_app_id app)
{
    if (app >= dispatcher->allowances->len)
        g_array_set_size(dispatcher->allowances, app + 1);
    return &g_array_index(dispatcher->allowances, Allowance, app);
}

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

static void finish(Dispatcher *dispatcher, Request *request)
{
    log_outcome(dispatcher, request);
    if (request->is_launch)
        ledger_book_launch(&dispatcher->ledger, request->claimed_bytes, request->footprint_bytes,
                           &request->outcome);
    if (request->app)
        allowance_of(dispatcher, request->app)->in_flight = FALSE;
    if (request->speculative && (request->outcome.cancelled || request->disk_hold))
        dispatcher->names_key = 0;
    if (request->speculative && !request->outcome.cancelled) {
        g_free(dispatcher->disk_hold);
        dispatcher->disk_hold = g_steal_pointer(&request->disk_hold);
    }
    if (request->done)
        request->done(request->data, &request->outcome);
    g_free(request->disk_hold);
    g_free(request->purpose);
    g_free(request);
}

static void on_job_done(void *data, const Job *job)
{
    Dispatcher *dispatcher = data;
    Request *request = job->owner;

    ledger_book_job(&dispatcher->ledger, dispatcher->pipeline, job, request->ahead,
                    &request->outcome);
    if (job->held_by && !request->disk_hold)
        request->disk_hold =
            g_strdup_printf("the disk under %s %s", job->mount_point, job->held_by);
    if (--request->jobs == 0)
        finish(dispatcher, request);
}

static void submit(Dispatcher *dispatcher, Request *request, const Plan *plan, guint flags,
                   uid_t uid)
{
    JobSpec spec = {
        .kind = request->speculative ? JOB_SPECULATION : JOB_LAUNCH,
        .flags = flags | (dispatcher->dry_run ? JOB_LOOK_ONLY : 0),
        .uid = uid,
        .config = dispatcher->pipeline->config,
        .catalog = dispatcher->pipeline->catalog,
        .filesystems = dispatcher->filesystems,
        .fetcher = dispatcher->fetcher,
    };
    g_autoptr(GPtrArray) jobs = jobs_from_plan(plan, &spec);

    request->jobs = jobs->len + 1;
    for (guint i = 0; i < jobs->len; i++) {
        ((Job *)jobs->pdata[i])->owner = request;
        engine_submit(dispatcher->engine, jobs->pdata[i]);
    }
    if (--request->jobs == 0)
        finish(dispatcher, request);
}

static void submit_now(Dispatcher *dispatcher, Request *request, const Forecast *forecast,
                       guint flags, uid_t uid)
{
    PlanLimits limits = {
        .budget_bytes = flags & JOB_LOOK_ONLY ? G_MAXINT64 : dispatcher->budget.launch_bytes,
        .confidence = dispatcher->pipeline->config->confidence,
        .with_names = !(flags & JOB_LOOK_ONLY),
    };
    g_autoptr(Plan) plan = plan_new(dispatcher->pipeline->catalog, forecast, &limits);

    submit(dispatcher, request, plan, flags, uid);
}

void dispatcher_fetch_app(Dispatcher *dispatcher, const App *app, guint flags, uid_t uid,
                          OutcomeFunc done, void *data)
{
    g_autoptr(Forecast) forecast = forecast_new();
    Request *request = g_new(Request, 1);

    *request = (Request){.ahead = TRUE, .done = done, .data = data};
    request->purpose = flags & JOB_LOOK_ONLY ? NULL : g_strdup(app->name);
    forecast_raise_app(forecast, app->id, 1);
    submit_now(dispatcher, request, forecast, flags, uid);
}

/* ---- Events ---- */

/* A launch that was found too late to be looked at is booked by the ledger alone. */
static void flush_start(Dispatcher *dispatcher)
{
    if (dispatcher->starting)
        finish(dispatcher, g_steal_pointer(&dispatcher->starting));
}

static void note_start(Dispatcher *dispatcher, const struct preload_event *event)
{
    const Pipeline *pipeline = dispatcher->pipeline;
    const App *app = catalog_app(pipeline->catalog, event->app);
    guint64 claimed_bytes = ledger_claim(&dispatcher->ledger, pipeline, app);

    /* A helper is part of another launch, and is no launch of its own unless we had prepared it. */
    if (event->flags & PRELOAD_EVENT_ALREADY_RUNNING ||
        (event->flags & PRELOAD_EVENT_HELPER && claimed_bytes == 0)) {
        dispatcher->ledger.used_bytes += claimed_bytes;
        return;
    }
    dispatcher->starting = g_new(Request, 1);
    *dispatcher->starting = (Request){
        .is_launch = TRUE,
        .claimed_bytes = claimed_bytes,
        .footprint_bytes =
            footprint_bytes(&app->footprint, pipeline->catalog, pipeline->config->confidence),
    };
}

static gboolean may_check(const Dispatcher *dispatcher, preload_app_id app)
{
    Allowance *allowance = allowance_of(dispatcher, app);
    double now_s = dispatcher->pipeline->clock.model_s;

    if (allowance->in_flight || allowance->spent_until_s - now_s > CHECK_BURST * CHECK_INTERVAL_S)
        return FALSE;
    allowance->spent_until_s = MAX(allowance->spent_until_s, now_s) + CHECK_INTERVAL_S;
    return allowance->in_flight = TRUE;
}

static Forecast *take_reply(const Dispatcher *dispatcher)
{
    gboolean fetching = dispatcher->pipeline->config->dopredict && !dispatcher->paused;

    return fetching ? pipeline_combined_reply(dispatcher->pipeline) : forecast_new();
}

static void answer_exec(Dispatcher *dispatcher, const struct preload_event *event, uid_t uid)
{
    g_autoptr(Forecast) reply = take_reply(dispatcher);
    guint flags = event->flags & PRELOAD_EVENT_HELPER ? JOB_FOLLOWS : 0;

    if ((forecast_is_empty(reply) && !dispatcher->starting) || !may_check(dispatcher, event->app)) {
        flush_start(dispatcher);
        return;
    }

    Request *request =
        dispatcher->starting ? g_steal_pointer(&dispatcher->starting) : g_new0(Request, 1);
    request->app = event->app;
    /* With nothing to fetch, a look still tells whether speculation was in time. */
    if (forecast_is_empty(reply)) {
        forecast_raise_app(reply, event->app, 1);
        flags = JOB_LOOK_ONLY;
    } else {
        request->purpose = g_strdup(catalog_app(dispatcher->pipeline->catalog, event->app)->name);
    }
    submit_now(dispatcher, request, reply, flags, uid);
}

static void on_replied(void *data, const struct preload_event *event, uid_t uid)
{
    Dispatcher *dispatcher = data;

    if (event->type == PRELOAD_EVENT_EXEC) {
        answer_exec(dispatcher, event, uid);
        return;
    }
    flush_start(dispatcher);
    if (event->type == PRELOAD_EVENT_FORGET_FILE) {
        ledger_forget_file(&dispatcher->ledger,
                           catalog_file(dispatcher->pipeline->catalog, event->file));
    } else if (event->type != PRELOAD_EVENT_FORGET_APP) {
        g_autoptr(Forecast) reply = take_reply(dispatcher);
        gboolean has_user = event->type == PRELOAD_EVENT_START || event->type == PRELOAD_EVENT_USE;
        if (!forecast_is_empty(reply))
            submit_now(dispatcher, g_new0(Request, 1), reply, 0, has_user ? uid : 0);
    }
    if (event->type == PRELOAD_EVENT_START)
        note_start(dispatcher, event);
}

/* ---- Speculation ---- */

/* Applies the configuration's lists, and returns a hash of the apps that are left. */
static guint64 apply_lists(const Pipeline *pipeline, Forecast *forecast)
{
    const Config *config = pipeline->config;
    guint64 key = 1;

    CATALOG_FOREACH_APP (pipeline->catalog, app) {
        if (app_list_matches(config->always, app->name))
            forecast_raise_app(forecast, app->id, 1);
        if (!prefix_accepts(config->exeprefix, app->name) ||
            app_list_matches(config->never, app->name))
            forecast_drop_app(forecast, app->id);
        if (forecast_app(forecast, app->id) > 0)
            key = key * 1000003 + app->id;
    }
    return key;
}

static char *describe_forecast(const Catalog *catalog, const Forecast *forecast)
{
    const App *likeliest = NULL;
    guint count = 0;

    CATALOG_FOREACH_APP (catalog, app) {
        count += forecast_app(forecast, app->id) > 0;
        if (forecast_app(forecast, app->id) > forecast_app(forecast, likeliest ? likeliest->id : 0))
            likeliest = app;
    }
    if (count > 1)
        return g_strdup_printf("%u likely apps, led by %s", count, likeliest->name);
    return g_strdup(likeliest ? likeliest->name : "likely files");
}

void dispatcher_speculate(Dispatcher *dispatcher, guint64 reclaims)
{
    const Pipeline *pipeline = dispatcher->pipeline;
    g_autoptr(Forecast) forecast = pipeline_combined_forecast(pipeline);
    PlanLimits limits = {dispatcher->budget.bytes, pipeline->config->confidence, TRUE};
    guint64 key = apply_lists(pipeline, forecast) * 1000003 + catalog_generation(pipeline->catalog);
    Plan *plan = dispatcher->plan;

    /* While everything fits, the probabilities only order the work, so the plan can stay. */
    if (plan && key == dispatcher->plan_key && plan->complete &&
        plan->bytes <= limits.budget_bytes && forecast->ranges->len == 0) {
        plan->spare_bytes = limits.budget_bytes - plan->bytes;
    } else {
        g_clear_pointer(&dispatcher->plan, plan_free);
        plan = dispatcher->plan = plan_new(pipeline->catalog, forecast, &limits);
        dispatcher->plan_key = forecast->ranges->len == 0 ? key : 0;
    }
    dispatcher->planned_bytes = plan->bytes;

    guint64 names_key =
        (key * 1000003 + reclaims) * 1000003 + filesystems_generation(dispatcher->filesystems);
    guint flags = names_key != dispatcher->names_key ? JOB_ALL_NAMES : 0;
    Request *request = g_new(Request, 1);
    *request = (Request){.ahead = TRUE, .speculative = TRUE};
    request->purpose = describe_forecast(pipeline->catalog, forecast);
    dispatcher->names_key = names_key;
    submit(dispatcher, request, plan, flags, 0);
}

void dispatcher_hold(Dispatcher *dispatcher)
{
    engine_cancel_speculation(dispatcher->engine);
    g_clear_pointer(&dispatcher->disk_hold, g_free);
}

Dispatcher *dispatcher_new(Pipeline *pipeline, Engine *engine, const Filesystems *filesystems,
                           gboolean dry_run, GError **error)
{
    g_autofree Dispatcher *dispatcher = g_new0(Dispatcher, 1);

    if (!engine_start(engine, on_job_done, dispatcher, error))
        return NULL;
    dispatcher->pipeline = pipeline;
    dispatcher->engine = engine;
    dispatcher->filesystems = filesystems;
    dispatcher->dry_run = dry_run;
    dispatcher->budget.input.backoff = 1;
    dispatcher->allowances = g_array_new(FALSE, TRUE, sizeof(Allowance));
    pipeline_add_tap(pipeline, (Tap){.replied = on_replied, .data = dispatcher});
    return g_steal_pointer(&dispatcher);
}

void dispatcher_set_fetcher(Dispatcher *dispatcher, Instance *fetcher)
{
    instance_ref(fetcher);
    g_clear_pointer(&dispatcher->fetcher, instance_unref);
    dispatcher->fetcher = fetcher;
    g_clear_pointer(&dispatcher->plan, plan_free);
    dispatcher->names_key = 0;
}

void dispatcher_free(Dispatcher *dispatcher)
{
    flush_start(dispatcher);
    g_clear_pointer(&dispatcher->fetcher, instance_unref);
    g_clear_pointer(&dispatcher->plan, plan_free);
    g_array_unref(dispatcher->allowances);
    g_free(dispatcher->disk_hold);
    g_free(dispatcher);
}
