#include "policy/launches.h"

#include "by-id.h"
#include "plan/demand.h"
#include "policy/cold-cost.h"
#include "policy/monitor.h"

/* A full check of more ranges than this takes tens of milliseconds, so a sample always goes first.
 */
#define HUGE_RANGES 4096

/* A START, an EXEC, or one followed by the other. */
typedef struct {
    Launches *launches;
    gboolean is_start;      /* book it */
    preload_app_id part_of; /* see Pipeline.started_app */
    Claim claim;
    guint64 footprint_bytes;
    preload_app_id app;
    double attention; /* how much it is waited for */
    ColdCost claimed; /* what a cold launch would have waited for the claimed bytes */

    /* These are set at the EXEC. */
    Forecast *reply;
    JobMode mode;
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
    guint fetches;         /* at exec, under way */
    double last_exec_s;
    gboolean has_read; /* see launches_take_reading() */
};

static AppState *app_state(const Launches *launches, preload_app_id app)
{
    return array_by_id(launches->apps, app);
}

static double now_s(const Launches *launches)
{
    return world_now_s(&launches->prefetcher->world);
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
    const App *owner = catalog_app(prefetcher->pipeline->catalog, launch->part_of);
    Saving saving = {.launches = owner ? 0 : 1};
    Miss miss = MISS_NONE;

    if (owner)
        ledger_book_claim(&prefetcher->ledger, launch->claim, outcome);
    else
        miss = ledger_book_launch(&prefetcher->ledger, launch->claim, launch->footprint_bytes,
                                  outcome);
    guint64 used_bytes = prefetcher->ledger.used_bytes - used_before;
    saving.avoided_bytes = (double)used_bytes;
    if (app)
        saving.saved_s = find_saved_s(launch, app_next_footprint(app), used_bytes, outcome);
    if (miss != MISS_NONE)
        saving.misses[miss] = 1;
    if (app && !owner)
        owner = app_leader(prefetcher->pipeline->catalog, app);
    prefetcher_book_saving(prefetcher, owner ? owner->id : 0, saving);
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
    const World *world = &launches->prefetcher->world;
    g_autoptr(GPtrArray) running = world->io->list_speculations(world->self);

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
        .part_of = pipeline->started_app,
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
    Residency *residency = &app_state(launches, launch->app)->residency;

    launches->fetches--;
    launches->has_read |= outcome->missing_bytes > 0;
    residency_record(residency, now_s(launches), launch->check, outcome);
    if (launch->check == CHECK_SAMPLE && residency->incomplete && !launch->has_ended &&
        !outcome->cancelled) {
        submit_launch(launch);
        return;
    }
    finish_launch(launch, outcome);
}

static void submit_launch(LaunchFetch *launch)
{
    Prefetcher *prefetcher = launch->launches->prefetcher;
    const Pipeline *pipeline = prefetcher->pipeline;
    const App *app = catalog_app(pipeline->catalog, launch->app);
    Residency *residency = &app_state(launch->launches, launch->app)->residency;
    g_autoptr(Plan) plan = prefetcher_plan(prefetcher, launch->reply, launch->mode);
    FetchOptions options = {
        .mode = launch->mode, .uid = launch->uid, .done = after_jobs, .data = launch};

    launch->launches->fetches++;
    launch->launches->last_exec_s = now_s(launch->launches);
    residency->suspect |= plan->items->len <= HUGE_RANGES;
    launch->check = residency_choose_check(residency, now_s(launch->launches), TRUE);
    if (launch->check == CHECK_SAMPLE && launch->reply->ranges->len == 0) {
        g_autoptr(Plan) sample = plan_sample(plan, pipeline->catalog, residency->samples++);
        options.mode = (JobMode){JOB_CHECK};
        prefetcher_submit(prefetcher, sample, &options);
        return;
    }

    launch->check = CHECK_ALL;
    residency->suspect = FALSE;
    if (app && launch->mode.kind == JOB_FETCH) {
        options.launch_of = app->id;
        options.purpose = app->name;
    }
    prefetcher_submit(prefetcher, plan, &options);
}

static Forecast *take_reply(const Launches *launches)
{
    if (!launches->pipeline->config->dopredict ||
        (launches->prefetcher->paused && !launches->prefetcher->trial_fetches_at_exec))
        return forecast_new();
    return launches->prefetcher->forecasts.reply(launches->prefetcher->forecasts.data);
}

/* A fetch at exec turns idle CPU time into less waiting. With none idle and little to wait for, it
 * would only take the CPU from the programs that it is meant to help. */
static gboolean would_only_compete(const Launches *launches, const App *app)
{
    const World *world = &launches->prefetcher->world;

    if (!launches->pipeline->cpus_are_busy)
        return FALSE;
    DiskSpeed speed = world->probe->find_speed(world->self, app->name, TRUE);
    return cost_is_slight(&speed);
}

static void on_exec(Launches *launches, const struct preload_event *event, uid_t uid)
{
    g_autoptr(Forecast) reply = take_reply(launches);
    AppState *state = app_state(launches, event->app);
    gboolean is_helper = (event->flags & PRELOAD_EVENT_HELPER) != 0;

    if ((forecast_is_empty(reply) && !launches->starting) || state->current ||
        would_only_compete(launches, catalog_app(launches->pipeline->catalog, event->app)) ||
        !residency_allows_exec(&state->residency, now_s(launches), is_helper)) {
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
        launch->mode.kind = JOB_CHECK;
    } else if (is_helper) {
        launch->mode.flags = JOB_AFTER_OTHERS;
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
    launches->prefetcher->world.io->cancel(launches->prefetcher->world.self, JOB_URGENT, app);
}

static void fetch_reply(Launches *launches, uid_t uid)
{
    g_autoptr(Forecast) reply = take_reply(launches);

    if (forecast_is_empty(reply))
        return;
    g_autoptr(Plan) plan = prefetcher_plan(launches->prefetcher, reply, (JobMode){JOB_FETCH});
    prefetcher_submit(launches->prefetcher, plan, &(FetchOptions){.uid = uid});
}

void launches_fetch_choice(Launches *launches, const App *app, const Footprint *choice,
                           gboolean is_sure)
{
    Prefetcher *prefetcher = launches->prefetcher;
    const Pipeline *pipeline = launches->pipeline;
    g_autoptr(Forecast) forecast = forecast_new();

    if (is_sure) {
        ColdCost cost = cold_cost_of_claim(prefetcher, choice);
        Claim claim = ledger_claim(&prefetcher->ledger, choice, pipeline->config->confidence);
        Saving saving = {cost.seeks_s + cost.transfer_s};
        saving.avoided_bytes = (double)ledger_book_claim(&prefetcher->ledger, claim, &(Outcome){0});
        prefetcher_book_saving(prefetcher, app_leader(pipeline->catalog, app)->id, saving);
    }
    if (!pipeline->config->dopredict || prefetcher->paused)
        return;
    forecast_raise_app(forecast, app->id, 1);
    forecast->choice = choice;
    g_autoptr(Plan) plan = prefetcher_plan(prefetcher, forecast, (JobMode){JOB_FETCH});
    g_autofree char *purpose = g_strconcat("a choice of ", app->name, NULL);
    prefetcher_submit(prefetcher, plan, &(FetchOptions){.purpose = purpose});
}

gboolean launches_take_reading(Launches *launches)
{
    /* A read that hangs must not pass for a launch for ever. */
    gboolean is_reading =
        launches->has_read ||
        (launches->fetches > 0 &&
         now_s(launches) < launches->last_exec_s + launches->pipeline->config->window_s);

    launches->has_read = FALSE;
    return is_reading;
}

void launches_note_event(Launches *launches, const struct preload_event *event, uid_t uid)
{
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
    return launches;
}

void launches_free(Launches *launches)
{
    finish_start(launches);
    g_array_unref(launches->apps);
    g_free(launches);
}
