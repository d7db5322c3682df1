#include "server/user-commands.h"

#include <string.h>

#include "appname.h"
#include "catalog/paths.h"
#include "server/apps.h"
#include "util/json.h"

/* ---- Warming ---- */

typedef struct {
    Pending *pending;
    guint64 bytes; /* the app's */
} Warming;

static void on_warmed(void *data, const Outcome *outcome)
{
    g_autofree Warming *warming = data;
    GString *out = warming->pending->out;

    json_put_int(out, "files", outcome->files);
    json_put_int(out, "bytes", (gint64)outcome->wanted_bytes);
    json_put_int(out, "skipped_bytes",
                 (gint64)(warming->bytes - MIN(warming->bytes, outcome->wanted_bytes)));
    json_put_int(out, "fetched_bytes", (gint64)outcome->read_bytes);
    pending_finish(warming->pending, outcome->cancelled ? "the fetch was cancelled" : NULL);
}

static guint count_users(const Catalog *catalog)
{
    g_autoptr(GHashTable) users = g_hash_table_new(NULL, NULL);

    CATALOG_FOREACH_APP (catalog, app) {
        for (guint i = 0; i < app->users->len; i++) {
            if (uid_is_person(g_array_index(app->users, uid_t, i)))
                g_hash_table_add(users, GUINT_TO_POINTER(g_array_index(app->users, uid_t, i)));
        }
    }
    return MAX(g_hash_table_size(users), 1);
}

/* An ordinary user gets an equal share of the budget, so that nobody pushes out another's apps. */
static Plan *plan_warming(const Call *call, const App *app)
{
    const Prefetcher *prefetcher = call->parts.prefetcher;
    const Catalog *catalog = call->parts.pipeline->catalog;
    g_autoptr(Forecast) forecast = forecast_new();

    forecast_raise_app(forecast, app->id, 1);
    if (call->viewer == 0)
        return prefetcher_plan(prefetcher, forecast, (JobMode){JOB_FETCH});

    PlanLimits limits = {prefetcher->budget->plan_bytes / count_users(catalog),
                         call->parts.config->confidence};
    g_autoptr(Plan) plan = plan_new(catalog, forecast, &limits);
    return plan_with_names(plan, catalog, forecast, limits.confidence, G_MAXUINT64);
}

void user_command_warm(Call *call)
{
    Prefetcher *prefetcher = call->parts.prefetcher;
    const App *app = call_require_app(call);

    if (!app)
        return;
    if (!call->parts.can_fetch) {
        call_refuse(call, "the fetcher is off; `preloadctl plugins` says why");
        return;
    }
    if (call->viewer != 0 && (prefetcher->paused || !call->parts.config->dopredict)) {
        call_refuse(call, "fetching is paused, and then only root may warm an app");
        return;
    }
    json_open(call->out, NULL, '{');
    json_put_text(call->out, "path", app->name);
    json_put_bool(call->out, "dry_run", prefetcher->dry_run);

    g_autoptr(Plan) plan = plan_warming(call, app);
    Warming *warming = g_new(Warming, 1);
    *warming = (Warming){call_defer(call),
                         footprint_bytes(app_next_footprint(app), call->parts.pipeline->catalog,
                                         call->parts.config->confidence)};
    FetchOptions options = {.mode.flags = JOB_WAIT_FOR_DATA | JOB_MAY_WAKE | JOB_ALL_NAMES,
                            .uid = call->viewer,
                            .ahead = TRUE,
                            .purpose = app->name,
                            .done = on_warmed,
                            .data = warming};
    /* Others' launches go first. */
    if (call->viewer != 0) {
        options.mode.priority = JOB_BACKGROUND;
        options.mode.flags |= JOB_AFTER_OTHERS;
    }
    prefetcher_submit(prefetcher, plan, &options);
}

/* ---- Forgetting ---- */

static uid_t affected_user(const Call *call)
{
    return call->viewer == 0 ? EVERY_USER : call->viewer;
}

/* Lets go of what has been erased, says which copies of the state went with it, and saves. */
static void finish_erasing(Call *call)
{
    Daemon *daemon = call->target->daemon;
    g_autoptr(GPtrArray) copies = call->target->note_erasure(daemon);

    json_open(call->out, "deleted_copies", '[');
    for (guint i = 0; i < copies->len; i++)
        json_put_text(call->out, NULL, copies->pdata[i]);
    json_close(call->out, ']');
    call->target->save(daemon, pending_finish_saved, call_defer(call));
}

static guint erase_all(const Call *call)
{
    Pipeline *pipeline = call->parts.pipeline;
    guint count = 0;

    if (call->viewer == 0) {
        tracker_finish(call->parts.scanners->tracker);
        count = catalog_app_count(pipeline->catalog);
        pipeline_forget_all(pipeline);
        tracker_forget_names(call->parts.scanners->tracker);
        return count;
    }
    tracker_forget_user(call->parts.scanners->tracker, NULL, call->viewer);
    pipeline_forget_path(pipeline, "/", call->viewer, &count);
    return count;
}

static void forget_one(const Call *call, App *app)
{
    if (call->viewer == 0) {
        pipeline_forget_app(call->parts.pipeline, app);
        return;
    }
    tracker_forget_user(call->parts.scanners->tracker, app->name, call->viewer);
    pipeline_forget_user(call->parts.pipeline, app, call->viewer);
}

/* Returns whether anything was known of that file or folder. */
static gboolean forget_path(Call *call, const char *path)
{
    guint apps = 0;

    if (path[0] != '/')
        return FALSE;
    /* A launch that is still being traced would bring the names back. */
    tracker_discard_launches(call->parts.scanners->tracker, NULL, affected_user(call));
    guint files = pipeline_forget_path(call->parts.pipeline, path, affected_user(call), &apps);
    if (files + apps == 0)
        return FALSE;
    json_open(call->out, NULL, '{');
    json_put_int(call->out, "forgotten", apps);
    json_put_int(call->out, "forgotten_files", files);
    json_put_text(call->out, "path", path);
    finish_erasing(call);
    return TRUE;
}

void user_command_forget(Call *call)
{
    App *app = call_find_app(call);

    if (!call->out || (!app && forget_path(call, call->arguments[1])))
        return;
    if (!app) {
        call_require_app(call);
        return;
    }
    json_open(call->out, NULL, '{');
    json_put_int(call->out, "forgotten", 1);
    json_put_text(call->out, "path", app->name);
    forget_one(call, app);
    finish_erasing(call);
}

void user_command_forget_all(Call *call)
{
    json_open(call->out, NULL, '{');
    json_put_int(call->out, "forgotten", erase_all(call));
    json_put_text(call->out, "path", NULL);
    finish_erasing(call);
}

/* ---- Always and never ---- */

/* A refused app is no longer known, so it is found among the refusals. */
static const char *find_refused(const Call *call)
{
    const GPtrArray *refusals = call->parts.pipeline->refusals;

    for (guint i = 0; i < refusals->len; i++) {
        const Refusal *refusal = refusals->pdata[i];
        if (refusal->uid == affected_user(call) && *refusal->name &&
            appname_answers_to(refusal->name, call->arguments[0]))
            return refusal->name;
    }
    return NULL;
}

/* The name of the app, which need not have started yet. NULL if the call has been refused. */
static char *name_app(Call *call, App **app)
{
    *app = call_find_app(call);
    if (!call->out)
        return NULL;
    if (*app || find_refused(call))
        return g_strdup(*app ? (*app)->name : find_refused(call));
    if (call->arguments[1][0] == '/')
        return g_strdup(call->arguments[1]);
    call_refuse(call, "no app is called %s, and it is not a program on your PATH",
                call->arguments[0]);
    return NULL;
}

static void begin_reply(Call *call, const char *name, const char *key, gboolean value)
{
    json_open(call->out, NULL, '{');
    json_put_text(call->out, "path", name);
    json_put_bool(call->out, key, value);
    call->parts.pipeline->changes++;
}

void user_command_always(Call *call)
{
    Pipeline *pipeline = call->parts.pipeline;
    gboolean is_wanted = g_str_equal(call->arguments[2], "do");
    App *app = NULL;
    g_autofree char *name = name_app(call, &app);

    if (!name)
        return;
    if (!is_wanted && app_list_matches(call->parts.config->always, name)) {
        call_refuse(call, "apps.always names %s, so take it out of the configuration", name);
        return;
    }
    if (is_wanted && find_exclusion(call->parts.config, name)) {
        call_refuse(call, "%s cannot be kept warm: %s", name,
                    find_exclusion(call->parts.config, name));
        return;
    }
    if (is_wanted)
        refusals_remove(pipeline->refusals, EVERY_USER, name);
    if (is_wanted && !app)
        app = pipeline_add_unstarted(pipeline, name, FALSE);
    if (app)
        app->is_always = is_wanted;

    begin_reply(call, name, "always", is_wanted);
    json_put_bool(call->out, "learned", app && app->footprint.entry_count > 0);
    call->target->replan(call->target->daemon);
    call->target->save(call->target->daemon, pending_finish_saved, call_defer(call));
}

/* Returns whether the refusal now stands. Otherwise the call has been answered. */
static gboolean change_refusal(Call *call, const char *name, const char *verb)
{
    GPtrArray *refusals = call->parts.pipeline->refusals;
    const char *shown_name = *name ? name : NULL;

    if (g_str_equal(verb, "do")) {
        if (!refusals_add(refusals, affected_user(call), name)) {
            call_refuse(call, "the limit is %d apps for each user", MAX_REFUSALS_PER_USER);
            return FALSE;
        }
        begin_reply(call, shown_name, "never", TRUE);
        return TRUE;
    }
    refusals_remove(refusals, affected_user(call), name);
    if (*name && pipeline_refuses(call->parts.pipeline, name, affected_user(call))) {
        call_refuse(call, "%s is still left out, by apps.never, by root or by `never --all`", name);
        return FALSE;
    }
    begin_reply(call, shown_name, "never", FALSE);
    call->target->save(call->target->daemon, pending_finish_saved, call_defer(call));
    return FALSE;
}

void user_command_never(Call *call)
{
    App *app = NULL;
    g_autofree char *name = name_app(call, &app);

    if (!name || !change_refusal(call, name, call->arguments[2]))
        return;
    if (call->viewer == 0)
        pipeline_forget_excluded(call->parts.pipeline);
    else if (app)
        forget_one(call, app);
    finish_erasing(call);
}

void user_command_never_all(Call *call)
{
    if (call->viewer == 0) {
        call_refuse(call, "that opts one user out; to learn nothing, set system.doscan to false");
    } else if (change_refusal(call, EVERY_APP, call->arguments[0])) {
        erase_all(call);
        finish_erasing(call);
    }
}
