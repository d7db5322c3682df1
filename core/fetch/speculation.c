#include "fetch/speculation.h"

/* Free memory, and so the budget, is never quite the same twice. */
#define BUDGET_SLACK_DIVISOR 20

/* Applies the configuration's lists, and returns a hash of the apps that are left and of what is
 * known of them. */
static guint64 apply_lists(const Pipeline *pipeline, Forecast *forecast)
{
    const Config *config = pipeline->config;
    guint64 hash = 1;

    CATALOG_FOREACH_APP (pipeline->catalog, app) {
        if (app_list_matches(config->always, app->name))
            forecast_raise_app(forecast, app->id, 1);
        if (!prefix_accepts(config->exeprefix, app->name) ||
            app_list_matches(config->never, app->name))
            forecast_drop_app(forecast, app->id);
        if (forecast_app(forecast, app->id) > 0)
            hash = hash * 1000003 + app->id;
    }
    return hash * 1000003 + catalog_generation(pipeline->catalog);
}

static char *describe_forecast(const Catalog *catalog, const Forecast *forecast)
{
    const App *likeliest = NULL;
    guint count = 0;

    CATALOG_FOREACH_APP (catalog, app) {
        double probability = forecast_app(forecast, app->id);
        if (probability <= 0)
            continue;
        count++;
        if (!likeliest || probability > forecast_app(forecast, likeliest->id))
            likeliest = app;
    }
    if (!likeliest)
        return g_strdup("likely files");
    if (count > 1)
        return g_strdup_printf("%u likely apps, led by %s", count, likeliest->name);
    return g_strdup(likeliest->name);
}

/* While everything fits, the probabilities only order the work, so the plan can stay. */
static gboolean plan_stands(const Speculation *speculation, const Forecast *forecast, guint64 hash)
{
    const Plan *plan = speculation->plan;

    return plan && hash == speculation->plan_hash && plan->least_probability == 0 &&
           plan->bytes <= speculation->prefetcher->budget.bytes && forecast->ranges->len == 0;
}

/* ---- Monitoring ---- */

static gboolean plan_is_outdated(const Speculation *speculation)
{
    const Plan *plan = speculation->plan;
    const Budget *budget = &speculation->prefetcher->budget;
    const Pipeline *pipeline = speculation->prefetcher->pipeline;
    g_autoptr(Forecast) forecast = pipeline_combined_forecast(pipeline);
    guint64 hash = apply_lists(pipeline, forecast);

    if (plan->least_probability == 0)
        return !plan_stands(speculation, forecast, hash);
    /* One that was cut at the budget stays only while the machine does nothing. */
    return budget->input.machine.cached_bytes != speculation->monitor.cached_bytes ||
           hash != speculation->plan_hash ||
           budget->bytes > plan->bytes + plan->bytes / BUDGET_SLACK_DIVISOR;
}

static void after_sample(void *data, const Outcome *outcome)
{
    Speculation *speculation = data;
    Residency *residency = &speculation->monitor.plan;

    if (residency->incomplete || outcome->cancelled)
        return;
    residency_record(residency, speculation->prefetcher->pipeline->clock.model_s, CHECK_SAMPLE,
                     outcome);
    if (residency->incomplete)
        speculation->on_eviction(speculation->data);
}

gboolean speculation_is_due(Speculation *speculation)
{
    Prefetcher *prefetcher = speculation->prefetcher;
    Residency *residency = &speculation->monitor.plan;

    if (!residency->incomplete && !residency->suspect)
        residency->suspect = plan_is_outdated(speculation);
    Check check = monitor_choose_check(&speculation->monitor, prefetcher->pipeline->clock.model_s,
                                       prefetcher->budget.input.machine.cached_bytes);
    if (check == CHECK_SAMPLE) {
        g_autoptr(Plan) sample =
            plan_sample(speculation->plan, prefetcher->pipeline->catalog, residency->samples++);
        FetchOptions options = {
            .flags = JOB_CHECK_ONLY | JOB_BACKGROUND, .done = after_sample, .data = speculation};
        prefetcher_submit(prefetcher, sample, &options);
    }
    return check == CHECK_ALL;
}

/* ---- Fetching ---- */

static void after_fetch(void *data, const Outcome *outcome)
{
    Speculation *speculation = data;

    if (--speculation->fetches == 0 && speculation->plan)
        residency_record(&speculation->monitor.plan,
                         speculation->prefetcher->pipeline->clock.model_s, CHECK_ALL, outcome);
    if (outcome->cancelled || outcome->disk_problem)
        speculation->names_hash = 0;
    if (!outcome->cancelled) {
        g_free(speculation->disk_problem);
        speculation->disk_problem = g_strdup(outcome->disk_problem);
    }
}

static void update_plan(Speculation *speculation, const Forecast *forecast, guint64 hash)
{
    const Pipeline *pipeline = speculation->prefetcher->pipeline;
    PlanLimits limits = {speculation->prefetcher->budget.bytes, pipeline->config->confidence};

    if (plan_stands(speculation, forecast, hash)) {
        speculation->plan->spare_bytes = limits.budget_bytes - speculation->plan->bytes;
    } else {
        g_clear_pointer(&speculation->plan, plan_free);
        speculation->plan = plan_new(pipeline->catalog, forecast, &limits);
        speculation->plan_hash = forecast->ranges->len == 0 ? hash : 0;
    }
    speculation->planned_bytes = speculation->plan->bytes;
}

void speculation_fetch(Speculation *speculation, guint64 reclaims)
{
    Prefetcher *prefetcher = speculation->prefetcher;
    const Pipeline *pipeline = prefetcher->pipeline;
    g_autoptr(Forecast) forecast = pipeline_combined_forecast(pipeline);
    guint64 hash = apply_lists(pipeline, forecast);

    update_plan(speculation, forecast, hash);
    pipeline_serve_scanners(pipeline);

    g_autofree char *purpose = describe_forecast(pipeline->catalog, forecast);
    FetchOptions options = {
        .flags = JOB_SPECULATIVE | JOB_BACKGROUND,
        .ahead = TRUE,
        .purpose = purpose,
        .done = after_fetch,
        .data = speculation,
    };
    guint64 names_hash =
        (hash * 1000003 + reclaims) * 1000003 + filesystems_generation(prefetcher->filesystems);
    if (names_hash != speculation->names_hash)
        options.flags |= JOB_ALL_NAMES;
    speculation->names_hash = names_hash;
    speculation->fetches++;
    monitor_begin_full_check(&speculation->monitor);

    /* Names outnumber ranges and are quick to add, so the plan is kept without them. */
    g_autoptr(Plan) named = plan_with_names(speculation->plan, pipeline->catalog, forecast,
                                            pipeline->config->confidence);
    prefetcher_submit(prefetcher, named, &options);
}

void speculation_stop(Speculation *speculation)
{
    executors_cancel_speculation(speculation->prefetcher->executors);
    speculation->monitor.plan.incomplete = TRUE;
    g_clear_pointer(&speculation->disk_problem, g_free);
}

/* ---- Life ---- */

Speculation *speculation_new(Prefetcher *prefetcher, void (*on_eviction)(void *data), void *data)
{
    Speculation *speculation = g_new0(Speculation, 1);

    speculation->prefetcher = prefetcher;
    speculation->on_eviction = on_eviction;
    speculation->data = data;
    speculation_reset(speculation);
    return speculation;
}

void speculation_reset(Speculation *speculation)
{
    g_clear_pointer(&speculation->plan, plan_free);
    speculation->names_hash = 0;
    speculation->monitor.plan.incomplete = TRUE;
}

void speculation_free(Speculation *speculation)
{
    speculation_reset(speculation);
    g_free(speculation->disk_problem);
    g_free(speculation);
}
