#include "policy/launches.h"

#include "plan/demand.h"
#include "policy/cold-cost.h"
#include "policy/monitor.h"

/* A full check of more ranges than this takes tens of milliseconds, so a sample always goes first.
 */
#define HUGE_RANGES 4096

/* A START, an EXEC, or one followed by the other. */
typedef struct {
    Launches *launches;
    gboolean is_start; /* book it as a launch */
    Claim claim;
    guint64 footprint_bytes;
    preload_app_id app;
    double attention; /* how much it is waited for */
    ColdCost claimed; /* what a cold launch would have waited for the claimed bytes */

    /* These are set at the EXEC. */
    Forecast *reply;
    guint flags; /* JobFlags */
    uid_t uid;
    Check check;
    gboolean has_ended; /* the app has stopped */
} LaunchFetch;

typedef struct {
    Residency residency;
    LaunchFetch *current; /* or NULL */
} AppState;

struct Launches {
    Prefetcher *prefetcher;
    Pipeline *pipeline;
    GArray *apps;          /* AppState, by id */
    LaunchFetch *starting; /* a START whose EXEC may follow */
    GArray *to_inspect;    /* app ids */
    guint inspect_source;
};

static AppState *app_state(const Launches *launches, preload_app_id app)
{
    if (app >= launches->apps->len)
        g_array_set_size(launches->apps, app + 1);
    return &g_array_index(launches->apps, AppState, app);
}

/* ---- Inspecting an app's files while they are cached ---- */

typedef struct {
    Catalog *catalog;
    char *app_name;
} Inspection;

static void keep_metadata(void *data, const Outcome *outcome)
{
    g_autofree Inspection *inspection = data;
    g_autofree char *name = inspection->app_name;
    App *app = catalog_find_app(inspection->catalog, name);

    if (!app || !outcome->metadata || outcome->cancelled)
        return;
    g_clear_pointer(&app->metadata, g_array_unref);
    app->metadata = g_array_new(FALSE, FALSE, sizeof(MetadataRange));
    g_array_append_vals(app->metadata, outcome->metadata->data,
                        MIN(outcome->metadata->len, METADATA_MAX_RANGES));
}

/* Any check notes each file's version. This one comes before anybody can replace them. */
static gboolean inspect_apps(gpointer data)
{
    Launches *launches = data;
    Catalog *catalog = launches->pipeline->catalog;
    guint flags = JOB_CHECK_ONLY | JOB_BACKGROUND;

    if (launches->pipeline->config->fetch.metadata)
        flags |= JOB_FIND_METADATA;
    for (guint i = 0; i < launches->to_inspect->len; i++) {
        const App *app = catalog_app(catalog, g_array_index(launches->to_inspect, guint32, i));
        if (!app)
            continue;
        Inspection *inspection = g_new(Inspection, 1);
        *inspection = (Inspection){catalog, g_strdup(app->name)};
        prefetcher_fetch_app(launches->prefetcher, app, flags, 0, keep_metadata, inspection);
    }
    g_array_set_size(launches->to_inspect, 0);
    launches->inspect_source = 0;
    return G_SOURCE_REMOVE;
}

static void inspect_soon(Launches *launches, preload_app_id app)
{
    g_array_append_val(launches->to_inspect, app);
    if (!launches->inspect_source)
        launches->inspect_source =
            g_idle_add_full(G_PRIORITY_DEFAULT, inspect_apps, launches, NULL);
}

static void on_learning(void *launches, const App *app, const ObservedLaunch *launch)
{
    inspect_soon(launches, app->id);
}

/* ---- Booking ---- */

static double find_saved_s(const LaunchFetch *launch, const Footprint *footprint,
                           guint64 used_bytes, const Outcome *outcome)
{
    const Prefetcher *prefetcher = launch->launches->prefetcher;
    guint64 at_exec_bytes = MIN(outcome->fetched_bytes, outcome->missing_bytes);
    double saved_s = 0;

    if (used_bytes == 0 && at_exec_bytes == 0)
        return 0;
    double seeks_s = cold_cost_of_files(prefetcher, footprint).seeks_s;
    /* Names are taken to have been as cold as the files, so they raise the worth of each seek. */
    double with_names = seeks_s > 0 ? 1 + cold_cost_of_names_s(prefetcher, footprint) / seeks_s : 1;

    if (used_bytes > 0)
        saved_s += (launch->claimed.seeks_s * with_names + launch->claimed.transfer_s) *
                   (double)used_bytes / (double)launch->claim.bytes;
    /* At exec the program still waits for the bytes, and for some of the seeks. */
    if (at_exec_bytes > 0 && outcome->wanted_bytes > 0)
        saved_s += seeks_s * with_names * (1 - COST_SORTED_SEEK_SHARE) * (double)at_exec_bytes /
                   (double)outcome->wanted_bytes;
    return saved_s * launch->attention;
}

static void book_launch(const LaunchFetch *launch, const Outcome *outcome)
{
    Prefetcher *prefetcher = launch->launches->prefetcher;
    const App *app = catalog_app(prefetcher->pipeline->catalog, launch->app);
    guint64 used_before = prefetcher->ledger.used_bytes;
    Miss miss =
        ledger_book_launch(&prefetcher->ledger, launch->claim, launch->footprint_bytes, outcome);
    Saving saving = {.launches = 1};

    if (app)
        saving.saved_s = find_saved_s(launch, app_next_footprint(app),
                                      prefetcher->ledger.used_bytes - used_before, outcome);
    if (miss != MISS_NONE)
        saving.misses[miss] = 1;
    prefetcher_book_saving(prefetcher, app ? app->id : 0, saving);
}

static void finish_launch(LaunchFetch *launch, const Outcome *outcome)
{
    Launches *launches = launch->launches;

    if (launch->is_start)
        book_launch(launch, outcome);
    if (app_state(launches, launch->app)->current == launch)
        app_state(launches, launch->app)->current = NULL;
    g_clear_pointer(&launch->reply, forecast_free);
    g_free(launch);
}

/* A start that no EXEC has followed is booked without a check. */
static void finish_start(Launches *launches)
{
    if (launches->starting)
        finish_launch(g_steal_pointer(&launches->starting), &(Outcome){0});
}

static void note_start(Launches *launches, const struct preload_event *event)
{
    const Pipeline *pipeline = launches->pipeline;
    const Footprint *footprint = app_next_footprint(catalog_app(pipeline->catalog, event->app));
    Ledger *ledger = &launches->prefetcher->ledger;
    g_autoptr(GPtrArray) running = executors_speculations(launches->prefetcher->executors);

    for (guint i = 0; i < running->len; i++)
        ledger_book_progress(ledger, running->pdata[i], footprint, pipeline->config->confidence);
    ColdCost claimed = cold_cost_of_claim(launches->prefetcher, footprint);
    Claim claim = ledger_claim(ledger, footprint, pipeline->config->confidence);

    /* A helper is part of another launch, and is no launch of its own unless we had prepared it. */
    if (event->flags & PRELOAD_EVENT_ALREADY_RUNNING ||
        (event->flags & PRELOAD_EVENT_HELPER && claim.bytes == 0)) {
        ledger->used_bytes += claim.bytes;
        return;
    }
    launches->starting = g_new(LaunchFetch, 1);
    *launches->starting = (LaunchFetch){
        .launches = launches,
        .is_start = TRUE,
        .app = event->app,
        .attention = demand_attention(event->flags & ~PRELOAD_EVENT_HELPER),
        .claimed = claimed,
        .claim = claim,
        .footprint_bytes =
            footprint_bytes(footprint, pipeline->catalog, pipeline->config->confidence),
    };
}

/* ---- Fetching ---- */

static void submit_launch(LaunchFetch *launch);

static void after_jobs(void *data, const Outcome *outcome)
{
    LaunchFetch *launch = data;
    Launches *launches = launch->launches;
    const Pipeline *pipeline = launches->pipeline;
    const App *app = catalog_app(pipeline->catalog, launch->app);
    Residency *residency = &app_state(launches, launch->app)->residency;

    residency_record(residency, pipeline->clock.model_s, launch->check, outcome);
    if (launch->check == CHECK_SAMPLE && residency->incomplete && !launch->has_ended &&
        !outcome->cancelled) {
        submit_launch(launch);
        return;
    }
    /* An app that an older version learned has no metadata yet. */
    if (app && !app->metadata && pipeline->config->fetch.metadata && outcome->fetched_bytes > 0)
        inspect_soon(launches, app->id);
    finish_launch(launch, outcome);
}

static void submit_launch(LaunchFetch *launch)
{
    Prefetcher *prefetcher = launch->launches->prefetcher;
    const Pipeline *pipeline = prefetcher->pipeline;
    const App *app = catalog_app(pipeline->catalog, launch->app);
    Residency *residency = &app_state(launch->launches, launch->app)->residency;
    g_autoptr(Plan) plan = prefetcher_plan(prefetcher, launch->reply, launch->flags);
    FetchOptions options = {
        .flags = launch->flags, .uid = launch->uid, .done = after_jobs, .data = launch};

    residency->suspect |= plan->items->len <= HUGE_RANGES;
    launch->check = residency_choose_check(residency, pipeline->clock.model_s, TRUE);
    if (launch->check == CHECK_SAMPLE && launch->reply->ranges->len == 0) {
        g_autoptr(Plan) sample = plan_sample(plan, pipeline->catalog, residency->samples++);
        options.flags = JOB_CHECK_ONLY;
        prefetcher_submit(prefetcher, sample, &options);
        return;
    }

    launch->check = CHECK_ALL;
    residency->suspect = FALSE;
    if (app && !(launch->flags & JOB_CHECK_ONLY)) {
        options.launch_of = app->id;
        options.purpose = app->name;
    }
    prefetcher_submit(prefetcher, plan, &options);
}

static Forecast *take_reply(const Launches *launches)
{
    if (!launches->pipeline->config->dopredict || launches->prefetcher->paused)
        return forecast_new();
    return pipeline_combined_reply(launches->pipeline);
}

static void on_exec(Launches *launches, const struct preload_event *event, uid_t uid)
{
    g_autoptr(Forecast) reply = take_reply(launches);
    AppState *state = app_state(launches, event->app);
    gboolean is_helper = (event->flags & PRELOAD_EVENT_HELPER) != 0;

    if ((forecast_is_empty(reply) && !launches->starting) || state->current ||
        !residency_allows_exec(&state->residency, launches->pipeline->clock.model_s, is_helper)) {
        finish_start(launches);
        return;
    }

    LaunchFetch *launch = g_steal_pointer(&launches->starting);
    if (!launch)
        launch = g_new0(LaunchFetch, 1);
    launch->launches = launches;
    launch->app = event->app;
    launch->uid = uid;
    launch->reply = g_steal_pointer(&reply);
    if (forecast_is_empty(launch->reply)) {
        /* With nothing to fetch, a check still tells whether speculation was in time. */
        forecast_raise_app(launch->reply, event->app, 1);
        launch->flags = JOB_CHECK_ONLY;
    } else if (is_helper) {
        launch->flags = JOB_AFTER_OTHERS;
    }
    state->current = launch;
    submit_launch(launch);
}

/* Whatever is still to be read would now be read for nobody. */
static void end_fetch(Launches *launches, preload_app_id app)
{
    AppState *state = app_state(launches, app);

    if (!state->current)
        return;
    state->current->has_ended = TRUE;
    state->current = NULL;
    executors_cancel_launch(launches->prefetcher->executors, app);
}

static void fetch_reply(Launches *launches, uid_t uid)
{
    g_autoptr(Forecast) reply = take_reply(launches);

    if (forecast_is_empty(reply))
        return;
    g_autoptr(Plan) plan = prefetcher_plan(launches->prefetcher, reply, 0);
    prefetcher_submit(launches->prefetcher, plan, &(FetchOptions){.uid = uid});
}

static void on_replied(void *data, const struct preload_event *event, uid_t uid)
{
    Launches *launches = data;

    if (event->type != PRELOAD_EVENT_EXEC)
        finish_start(launches);
    switch (event->type) {
    case PRELOAD_EVENT_EXEC:
        on_exec(launches, event, uid);
        break;
    case PRELOAD_EVENT_START:
        fetch_reply(launches, uid);
        note_start(launches, event);
        break;
    case PRELOAD_EVENT_USE:
        fetch_reply(launches, uid);
        break;
    case PRELOAD_EVENT_STOP:
        if (!catalog_app(launches->pipeline->catalog, event->app)->outlives_program)
            end_fetch(launches, event->app);
        fetch_reply(launches, 0);
        break;
    case PRELOAD_EVENT_FORGET_APP:
        end_fetch(launches, event->app);
        *app_state(launches, event->app) = (AppState){0};
        savings_forget_app(launches->prefetcher->savings, event->app);
        break;
    case PRELOAD_EVENT_FORGET_FILE:
        ledger_forget_file(&launches->prefetcher->ledger, event->file);
        break;
    default:
        fetch_reply(launches, 0);
        break;
    }
}

Launches *launches_new(Prefetcher *prefetcher)
{
    Launches *launches = g_new0(Launches, 1);

    launches->prefetcher = prefetcher;
    launches->pipeline = prefetcher->pipeline;
    launches->apps = g_array_new(FALSE, TRUE, sizeof(AppState));
    launches->to_inspect = g_array_new(FALSE, FALSE, sizeof(preload_app_id));
    pipeline_add_observer(
        launches->pipeline,
        (Observer){.replied = on_replied, .learning = on_learning, .data = launches});
    return launches;
}

void launches_free(Launches *launches)
{
    finish_start(launches);
    g_clear_handle_id(&launches->inspect_source, g_source_remove);
    g_array_unref(launches->to_inspect);
    g_array_unref(launches->apps);
    g_free(launches);
}
