#include "policy/speculation.h"

#include <math.h>

#include "plan/demand.h"

/* Free memory, and so the budget, is never quite the same twice. */
#define BUDGET_SLACK_DIVISOR 20
/* Names may take a quarter of the budget. A cached name and its inode take about this much. */
#define NAMES_DIVISOR 4
#define NAME_BYTES 1024

/* A hash of the apps that are in demand, and of what is known of them. */
static guint64 hash_demand(const Catalog *catalog, const Forecast *demand)
{
    guint64 hash = 1;

    CATALOG_FOREACH_APP (catalog, app) {
        if (forecast_app(demand, app->id) > 0)
            hash = hash * 1000003 + 2 * (guint64)app->id + plan_expects_handover(app);
    }
    return hash * 1000003 + catalog_generation(catalog);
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
        return g_strdup("likely files and names");
    if (count > 1)
        return g_strdup_printf("%u likely apps, led by %s", count, likeliest->name);
    return g_strdup(likeliest->name);
}

/* ---- Planning ---- */

static double now_s(const Speculation *speculation)
{
    return world_now_s(&speculation->prefetcher->world);
}

static Forecast *find_demand(const Speculation *speculation)
{
    const ForecastSource *forecasts = &speculation->prefetcher->forecasts;
    const Pipeline *pipeline = speculation->prefetcher->pipeline;
    Forecast *demand = forecasts->demand(forecasts->data);

    demand_add_wishes(demand, pipeline->catalog, pipeline->config,
                      speculation->prefetcher->budget->plan_bytes);
    return demand;
}

static DiskSpeed find_speed(void *data, const File *file)
{
    const World *world = data;

    return world->probe->find_speed(world->self, file->path, FALSE);
}

/* While everything fits, the probabilities only order the work, so the plan can stay. */
static gboolean plan_stands(const Speculation *speculation, const Forecast *demand, guint64 hash)
{
    const Plan *plan = speculation->plan;

    return plan && hash == speculation->plan_hash && !plan->is_cut &&
           plan->bytes <= speculation->prefetcher->budget->plan_bytes && demand->ranges->len == 0;
}

/* Returns the demand that the plan is for. */
static Forecast *update_plan(Speculation *speculation)
{
    const Pipeline *pipeline = speculation->prefetcher->pipeline;
    Forecast *demand = find_demand(speculation);
    guint64 hash = hash_demand(pipeline->catalog, demand);

    if (plan_stands(speculation, demand, hash))
        return demand;

    g_autoptr(Plan) previous = speculation->plan;
    PlanLimits limits = {speculation->prefetcher->budget->plan_bytes,
                         pipeline->config->confidence,
                         find_speed,
                         &speculation->prefetcher->world,
                         previous,
                         .with_spare = TRUE};
    speculation->plan = plan_new(pipeline->catalog, demand, &limits);
    speculation->plan_hash = demand->ranges->len == 0 ? hash : 0;
    return demand;
}

/* Under a stream, whatever is not held would be read again in every cycle. */
static Plan *choose_part_to_fetch(const Speculation *speculation)
{
    guint64 budget_bytes = speculation->prefetcher->budget->bytes;

    if (!speculation->eviction.is_streaming)
        return plan_best_part(speculation->plan, budget_bytes);
    g_autoptr(Plan) held = holding_choose(speculation->holding, speculation->plan);
    return plan_best_part(held, MIN(held->bytes, budget_bytes));
}

/* Every known app has its names fetched, however unlikely it is. They are small, and save an exec
 * most of its seeks. They outnumber ranges and are quick to add, so no plan is kept with them. */
static Plan *add_names(const Speculation *speculation, const Plan *bare, Forecast *demand)
{
    const Pipeline *pipeline = speculation->prefetcher->pipeline;

    demand_add_other_apps(demand, pipeline->catalog, pipeline->config, pipeline->clock.model_s);
    return plan_with_names(bare, pipeline->catalog, demand, pipeline->config->confidence,
                           speculation->prefetcher->budget->plan_bytes / NAMES_DIVISOR /
                               NAME_BYTES);
}

/* ---- Monitoring ---- */

static gboolean plan_is_outdated(const Speculation *speculation)
{
    const Plan *fetched = speculation->fetched;
    const Budget *budget = speculation->prefetcher->budget;
    const Pipeline *pipeline = speculation->prefetcher->pipeline;

    if (speculation->eviction.names_scanned != speculation->planned_under.names_scanned ||
        speculation->eviction.is_streaming != speculation->planned_under.is_streaming)
        return TRUE;

    g_autoptr(Forecast) demand = find_demand(speculation);
    guint64 hash = hash_demand(pipeline->catalog, demand);
    if (!fetched->is_cut)
        return !plan_stands(speculation, demand, hash) || fetched->bytes > budget->bytes;
    /* One that was cut at the budget stays only while the machine does nothing. */
    return monitor_sees_turnover(&speculation->monitor, speculation->eviction.cache,
                                 fetched->bytes) ||
           hash != speculation->plan_hash ||
           budget->bytes > fetched->bytes + fetched->bytes / BUDGET_SLACK_DIVISOR;
}

static void after_sample(void *data, const Outcome *outcome)
{
    Speculation *speculation = data;
    Residency *residency = &speculation->monitor.plan;

    if (residency->incomplete || outcome->cancelled)
        return;
    residency_record(residency, now_s(speculation), CHECK_SAMPLE, outcome);
    if (residency->incomplete)
        speculation->on_eviction(speculation->data);
}

gboolean speculation_is_due(Speculation *speculation)
{
    Prefetcher *prefetcher = speculation->prefetcher;
    Residency *residency = &speculation->monitor.plan;

    residency->incomplete |= holding_is_outdated(speculation->holding);
    if (!residency->incomplete && !residency->suspect)
        residency->suspect = plan_is_outdated(speculation);
    Check check = monitor_choose_check(&speculation->monitor, now_s(speculation),
                                       speculation->eviction.cache, speculation->planned_bytes);
    if (check == CHECK_SAMPLE) {
        g_autoptr(Plan) sample =
            plan_sample(speculation->fetched, prefetcher->pipeline->catalog, residency->samples++);
        FetchOptions options = {
            .mode = {JOB_CHECK, JOB_BACKGROUND}, .done = after_sample, .data = speculation};
        prefetcher_submit(prefetcher, sample, &options);
    }
    return check == CHECK_ALL;
}

/* ---- Fetching ---- */

static void hold_plan(const Speculation *speculation)
{
    if (speculation->plan && speculation->prefetcher->pipeline->config->dopredict)
        holding_update(speculation->holding, speculation->plan);
}

static void after_fetch(void *data, const Outcome *outcome)
{
    Speculation *speculation = data;

    if (--speculation->fetches == 0 && speculation->fetched)
        residency_record(&speculation->monitor.plan, now_s(speculation), CHECK_ALL, outcome);
    if (outcome->cancelled || outcome->disk_problem)
        speculation->names_hash = 0;
    if (!outcome->cancelled) {
        g_free(speculation->disk_problem);
        speculation->disk_problem = g_strdup(outcome->disk_problem);
        hold_plan(speculation);
    }
}

void speculation_fetch(Speculation *speculation)
{
    Prefetcher *prefetcher = speculation->prefetcher;
    const Pipeline *pipeline = prefetcher->pipeline;
    g_autoptr(Forecast) demand = update_plan(speculation);

    g_clear_pointer(&speculation->fetched, plan_free);
    speculation->fetched = choose_part_to_fetch(speculation);
    speculation->planned_bytes = speculation->fetched->bytes;
    speculation->planned_under = speculation->eviction;
    pipeline_serve_scanners(pipeline);

    g_autofree char *purpose = describe_forecast(pipeline->catalog, demand);
    FetchOptions options = {
        .mode = {JOB_FETCH, JOB_SPECULATIVE},
        .ahead = TRUE,
        .purpose = purpose,
        .done = after_fetch,
        .data = speculation,
    };
    guint64 names_hash = catalog_generation(pipeline->catalog) + 1;
    names_hash = names_hash * 1000003 + speculation->eviction.names_scanned;
    names_hash =
        names_hash * 1000003 + prefetcher->world.probe->mount_generation(prefetcher->world.self);
    if (names_hash != speculation->names_hash)
        options.mode.flags |= JOB_ALL_NAMES;
    speculation->names_hash = names_hash;

    /* A fetch can last for many cycles, and what it has brought so far must not be lost. */
    if (speculation->fetches++ > 0)
        hold_plan(speculation);
    monitor_begin_full_check(&speculation->monitor);
    g_autoptr(Plan) named = add_names(speculation, speculation->fetched, demand);
    /* What was fetched for an earlier plan is in no check of this one. */
    prefetcher_audit(prefetcher, speculation->fetched);
    prefetcher_submit(prefetcher, named, &options);
}

void speculation_stop(Speculation *speculation)
{
    const World *world = &speculation->prefetcher->world;

    world->io->cancel(world->self, JOB_SPECULATIVE, 0);
    speculation->monitor.plan.incomplete = TRUE;
    g_clear_pointer(&speculation->disk_problem, g_free);
}

/* ---- While nothing may be read ---- */

static void after_maintenance(void *data, const Outcome *outcome)
{
    Speculation *speculation = data;

    speculation->maintenance_rest_until_s = now_s(speculation) + monitor_rest_s(outcome);
    hold_plan(speculation);
}

void speculation_maintain(Speculation *speculation)
{
    Prefetcher *prefetcher = speculation->prefetcher;
    guint64 cached_bytes = prefetcher->budget->input.machine.cached_bytes;

    if (now_s(speculation) < speculation->maintenance_rest_until_s ||
        (cached_bytes == speculation->maintained_cached_bytes &&
         !holding_is_outdated(speculation->holding)))
        return;
    speculation->maintained_cached_bytes = cached_bytes;
    speculation->maintenance_rest_until_s = INFINITY;

    g_autoptr(Forecast) demand = update_plan(speculation);
    g_autoptr(Plan) nothing = plan_best_part(speculation->plan, 0);
    g_autoptr(Plan) names = add_names(speculation, nothing, demand);
    prefetcher_audit(prefetcher, NULL);
    prefetcher_submit(prefetcher, names,
                      &(FetchOptions){.mode = {JOB_CHECK, JOB_BACKGROUND, JOB_ALL_NAMES},
                                      .done = after_maintenance,
                                      .data = speculation});
}

/* ---- Life ---- */

Speculation *speculation_new(Prefetcher *prefetcher, Holding *holding,
                             void (*on_eviction)(void *data), void *data)
{
    Speculation *speculation = g_new0(Speculation, 1);

    speculation->prefetcher = prefetcher;
    speculation->holding = holding;
    speculation->on_eviction = on_eviction;
    speculation->data = data;
    speculation_reset(speculation);
    return speculation;
}

void speculation_reset(Speculation *speculation)
{
    g_clear_pointer(&speculation->plan, plan_free);
    g_clear_pointer(&speculation->fetched, plan_free);
    speculation->names_hash = speculation->maintained_cached_bytes = 0;
    speculation->monitor.plan.incomplete = TRUE;
}

void speculation_free(Speculation *speculation)
{
    speculation_reset(speculation);
    g_free(speculation->disk_problem);
    g_free(speculation);
}
