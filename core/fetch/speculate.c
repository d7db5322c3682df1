/* Fetching ahead, by each cycle's forecasts. */
#include "fetch/private.h"

/* Cached names can go, and forecasts drift, with no sign in the size of the page cache. */
#define MAX_WATCHED_CYCLES 16
/* Free memory, and so the budget, is never quite the same twice. */
#define BUDGET_SLACK_DIVISOR 20

/* Applies the configuration's lists, and returns a hash of the apps that are left and of what is
 * known of them. */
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
    return key * 1000003 + catalog_generation(pipeline->catalog);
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
    if (!likeliest)
        return g_strdup("likely files");
    if (count > 1)
        return g_strdup_printf("%u likely apps, led by %s", count, likeliest->name);
    return g_strdup(likeliest->name);
}

/* While everything fits, the probabilities only order the work, so the plan can stay. */
static gboolean plan_stands(const Dispatcher *dispatcher, const Forecast *forecast, guint64 key)
{
    const Plan *plan = dispatcher->plan;

    return plan && key == dispatcher->plan_key && plan->least_probability == 0 &&
           plan->bytes <= dispatcher->budget.bytes && forecast->ranges->len == 0;
}

/* ---- Watching ---- */

static void after_sample(Dispatcher *dispatcher, Request *request)
{
    Watch *watch = &dispatcher->watch;

    watch->doubted |= request->outcome.missing_bytes > 0;
    if (watch->settled && !request->outcome.cancelled && !request_was_warm(request))
        dispatcher->on_loss(dispatcher->loss_data);
}

static gboolean wants_full_check(const Dispatcher *dispatcher, gboolean cache_moved)
{
    const Plan *plan = dispatcher->plan;
    g_autoptr(Forecast) forecast = pipeline_combined_forecast(dispatcher->pipeline);
    guint64 key = apply_lists(dispatcher->pipeline, forecast);

    if (dispatcher->watch.doubted || dispatcher->watch.cycles >= MAX_WATCHED_CYCLES)
        return TRUE;
    if (plan->least_probability == 0)
        return !plan_stands(dispatcher, forecast, key);
    /* One that was cut at the budget stays only while the machine does nothing. */
    return cache_moved || key != dispatcher->plan_key ||
           dispatcher->budget.bytes > plan->bytes + plan->bytes / BUDGET_SLACK_DIVISOR;
}

gboolean dispatcher_watch(Dispatcher *dispatcher)
{
    const Pipeline *pipeline = dispatcher->pipeline;
    Watch *watch = &dispatcher->watch;
    guint64 cached_bytes = dispatcher->budget.input.machine.cached_bytes;
    gboolean moved = cached_bytes != watch->cached_bytes;

    watch->cached_bytes = cached_bytes;
    watch->cycles++;
    watch->doubted |= moved && watch->blind;
    if (!watch->settled ||
        (pipeline->clock.model_s >= watch->rest_until_s && wants_full_check(dispatcher, moved)))
        return FALSE;
    if (moved) {
        g_autoptr(Plan) sample = plan_sample(dispatcher->plan, pipeline->catalog, watch->samples++);
        Request request = {
            .kind = JOB_SPECULATION, .flags = JOB_LOOK_ONLY | JOB_SAMPLE, .done = after_sample};
        request_submit(dispatcher, request, sample);
    }
    return TRUE;
}

void dispatcher_doubt(Dispatcher *dispatcher)
{
    dispatcher->watch.doubted = TRUE;
}

/* ---- Speculating ---- */

static void after_speculation(Dispatcher *dispatcher, Request *request)
{
    Watch *watch = &dispatcher->watch;

    watch->settled =
        --dispatcher->speculations == 0 && dispatcher->plan && request_was_warm(request);
    watch->blind = request->outcome.opaque_bytes > 0;
    watch->rest_until_s = dispatcher->pipeline->clock.model_s + request_rest_s(request);
    if (request->outcome.cancelled || request->disk_hold)
        dispatcher->names_key = 0;
    if (!request->outcome.cancelled) {
        g_free(dispatcher->disk_hold);
        dispatcher->disk_hold = g_steal_pointer(&request->disk_hold);
    }
}

void dispatcher_speculate(Dispatcher *dispatcher, guint64 reclaims)
{
    const Pipeline *pipeline = dispatcher->pipeline;
    g_autoptr(Forecast) forecast = pipeline_combined_forecast(pipeline);
    PlanLimits limits = {dispatcher->budget.bytes, pipeline->config->confidence};
    guint64 key = apply_lists(pipeline, forecast);
    Plan *plan = dispatcher->plan;

    if (plan_stands(dispatcher, forecast, key)) {
        plan->spare_bytes = limits.budget_bytes - plan->bytes;
    } else {
        g_clear_pointer(&dispatcher->plan, plan_free);
        plan = dispatcher->plan = plan_new(pipeline->catalog, forecast, &limits);
        dispatcher->plan_key = forecast->ranges->len == 0 ? key : 0;
    }
    dispatcher->planned_bytes = plan->bytes;
    pipeline_attend(pipeline);

    guint64 names_key =
        (key * 1000003 + reclaims) * 1000003 + filesystems_generation(dispatcher->filesystems);
    Request request = {
        .kind = JOB_SPECULATION,
        .flags = names_key != dispatcher->names_key ? JOB_ALL_NAMES : 0,
        .ahead = TRUE,
        .purpose = describe_forecast(pipeline->catalog, forecast),
        .done = after_speculation,
    };
    dispatcher->names_key = names_key;
    dispatcher->speculations++;
    dispatcher->watch.settled = dispatcher->watch.doubted = FALSE;
    dispatcher->watch.cycles = 0;
    /* Names outnumber ranges and are quick to add, so the plan is kept without them. */
    g_autoptr(Plan) named = plan_with_names(plan, pipeline->catalog, forecast, limits.confidence);
    request_submit(dispatcher, request, named);
}

void dispatcher_hold(Dispatcher *dispatcher)
{
    engine_cancel_speculation(dispatcher->engine);
    dispatcher->watch.settled = FALSE;
    g_clear_pointer(&dispatcher->disk_hold, g_free);
}
