/* Fetching ahead, by each cycle's forecasts. */
#include "fetch/private.h"

/* The cache has lost something worth a look if it shrank by this part of the plan. */
#define SHRINK_DIVISOR 100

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
    if (!likeliest)
        return g_strdup("likely files");
    if (count > 1)
        return g_strdup_printf("%u likely apps, led by %s", count, likeliest->name);
    return g_strdup(likeliest->name);
}

static void note_result(Dispatcher *dispatcher, Request *request)
{
    gboolean cut_short = request->outcome.cancelled || request->disk_hold;

    dispatcher->rest_until_s = dispatcher->pipeline->clock.model_s + request_rest_s(request);
    dispatcher->satisfied = !cut_short && request->outcome.missing_bytes == 0 &&
                            engine_pending(dispatcher->engine) == 0;
    if (cut_short)
        dispatcher->names_key = 0;
    if (!request->outcome.cancelled) {
        g_free(dispatcher->disk_hold);
        dispatcher->disk_hold = g_steal_pointer(&request->disk_hold);
    }
}

/* A large plan that was all cached is not checked every cycle, unless there are signs of loss. */
static gboolean may_rest(Dispatcher *dispatcher, guint64 reclaims)
{
    guint64 cached_bytes = dispatcher->budget.input.machine.cached_bytes;

    dispatcher->most_cached_bytes = MAX(dispatcher->most_cached_bytes, cached_bytes);
    if (dispatcher->pipeline->clock.model_s < dispatcher->rest_until_s &&
        reclaims == dispatcher->reclaims &&
        dispatcher->most_cached_bytes - cached_bytes < dispatcher->planned_bytes / SHRINK_DIVISOR)
        return TRUE;
    dispatcher->most_cached_bytes = cached_bytes;
    dispatcher->reclaims = reclaims;
    dispatcher->rest_until_s = 0;
    return FALSE;
}

void dispatcher_speculate(Dispatcher *dispatcher, guint64 reclaims)
{
    if (may_rest(dispatcher, reclaims))
        return;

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
    pipeline_attend(pipeline);

    guint64 names_key =
        (key * 1000003 + reclaims) * 1000003 + filesystems_generation(dispatcher->filesystems);
    Request request = {
        .kind = JOB_SPECULATION,
        .flags = names_key != dispatcher->names_key ? JOB_ALL_NAMES : 0,
        .ahead = TRUE,
        .purpose = describe_forecast(pipeline->catalog, forecast),
        .done = note_result,
    };
    dispatcher->names_key = names_key;
    dispatcher->satisfied = FALSE;
    request_submit(dispatcher, request, plan);
}

void dispatcher_hold(Dispatcher *dispatcher)
{
    engine_cancel_speculation(dispatcher->engine);
    dispatcher->rest_until_s = 0;
    dispatcher->satisfied = FALSE;
    g_clear_pointer(&dispatcher->disk_hold, g_free);
}
