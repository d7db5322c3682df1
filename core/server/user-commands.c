#include "server/user-commands.h"

#include <string.h>

#include "appname.h"
#include "catalog/paths.h"
#include "plan/demand.h"
#include "server/apps.h"
#include "server/file-names.h"
#include "util/json.h"
#include "util/text.h"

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

static Plan *plan_warming(const Call *call, const App *app)
{
    const Prefetcher *prefetcher = call->parts.prefetcher;
    const Catalog *catalog = call->parts.pipeline->catalog;
    g_autoptr(Forecast) forecast = forecast_new();
    g_autoptr(GPtrArray) programs = call_find_programs(call, app);

    for (guint i = 0; i < programs->len; i++)
        forecast_raise_app(forecast, ((App *)programs->pdata[i])->id, 1);
    if (call->viewer == 0)
        return prefetcher_plan(prefetcher, forecast, (JobMode){JOB_FETCH});

    PlanLimits limits = {demand_share_bytes(catalog, prefetcher->budget->plan_bytes),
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
    describe_names(call->out, call->parts.pipeline->catalog, app, call->viewer);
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
    pipeline_forget_path(pipeline, "/", NULL, call->viewer, &count);
    return count;
}

static void forget_programs(const Call *call, const GPtrArray *programs)
{
    for (guint i = 0; call->viewer != 0 && i < programs->len; i++)
        tracker_forget_user(call->parts.scanners->tracker, ((App *)programs->pdata[i])->name,
                            call->viewer);
    pipeline_forget_programs(call->parts.pipeline, programs, affected_user(call));
}

/* Returns whether the call has been taken: not if nothing was known of that file or folder. */
static gboolean forget_path(Call *call, const char *path)
{
    guint apps = 0;

    if (path[0] != '/')
        return FALSE;
    if (!file_names_list(call, path, user_command_forget))
        return TRUE;
    if (g_hash_table_size(call->reachable) == 0 && strchr(path_name(path), '.'))
        g_hash_table_add(call->reachable, g_strdup(path_name(path)));
    /* A launch that is still being traced would bring the names back. */
    tracker_discard_launches(call->parts.scanners->tracker, NULL, affected_user(call));
    guint files = pipeline_forget_path(call->parts.pipeline, path, call->reachable,
                                       affected_user(call), &apps);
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
    describe_names(call->out, call->parts.pipeline->catalog, app, call->viewer);
    g_autoptr(GPtrArray) programs = call_find_programs(call, app);
    forget_programs(call, programs);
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

/* A refused app is no longer known, so it is found among the refusals. Of its names in the menu,
 * only the title is left, with which the others begin. */
static const char *find_refused(const Call *call)
{
    const GPtrArray *refusals = call->parts.pipeline->refusals;
    const char *typed = call->arguments[0];

    for (guint i = 0; i < refusals->len; i++) {
        const Refusal *refusal = refusals->pdata[i];
        if (refusal->uid == affected_user(call) && *refusal->name && !refusal->is_helper &&
            (appname_answers_to(refusal->name, typed) ||
             menu_name_matches(refusal->app, typed, TRUE) ||
             (g_str_equal(call->arguments[2], "undo") &&
              menu_name_matches(typed, refusal->app, TRUE))))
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

/* `app` may be NULL, and `name` too. */
static void begin_reply(Call *call, const App *app, const char *name, const char *key,
                        gboolean value)
{
    json_open(call->out, NULL, '{');
    if (app)
        describe_names(call->out, call->parts.pipeline->catalog, app, call->viewer);
    else
        json_put_text(call->out, "path", name);
    json_put_bool(call->out, key, value);
    call->parts.pipeline->changes++;
}

/* Returns whether the user may have that app kept warm too. Otherwise the call has been refused. */
static gboolean fits_share(Call *call, const App *app)
{
    const Catalog *catalog = call->parts.pipeline->catalog;
    guint64 share_bytes = demand_share_bytes(catalog, call->parts.prefetcher->budget->plan_bytes);
    guint64 bytes = demand_wished_bytes(catalog, call->parts.config, call->viewer, NULL);

    if (!uids_contain(app->always_users, call->viewer))
        bytes += footprint_bytes(app_next_footprint(app), catalog, call->parts.config->confidence);
    if (bytes <= share_bytes)
        return TRUE;
    g_autofree char *needed = text_size(bytes);
    g_autofree char *share = text_size(share_bytes);
    call_refuse(call,
                "the apps that you keep warm would take %s, and your share of the budget is %s",
                needed, share);
    return FALSE;
}

/* One program's footprint has its helpers' files, so only a login needs more than one marked. */
static void set_always(const Call *call, const App *app, gboolean is_wanted)
{
    g_autoptr(GPtrArray) programs = call_find_programs(call, app);

    for (guint i = 0; i < programs->len; i++) {
        App *program = programs->pdata[i];
        if (is_wanted && program != app && (program->role != GROUP_LOGIN || call->viewer != 0))
            continue;
        uids_remove(program->always_users, call->viewer);
        if (call->viewer == 0)
            program->is_always = is_wanted;
        else if (is_wanted)
            g_array_append_val(program->always_users, call->viewer);
    }
}

void user_command_always(Call *call)
{
    Pipeline *pipeline = call->parts.pipeline;
    gboolean is_wanted = g_str_equal(call->arguments[2], "do");
    App *app = NULL;

    if (call->viewer != 0 && !call_require_app(call))
        return;
    g_autofree char *name = name_app(call, &app);
    if (!name || (is_wanted && call->viewer != 0 && !fits_share(call, app)))
        return;
    if (!is_wanted && app_list_matches(call->parts.config->always, name)) {
        call_refuse(call, "apps.always names %s, so take it out of the configuration", name);
        return;
    }
    if (!is_wanted && call->viewer != 0 && app->is_always) {
        call_refuse(call, "permission denied: root keeps %s warm", name);
        return;
    }
    if (is_wanted && find_exclusion(call->parts.config, name)) {
        call_refuse(call, "%s cannot be kept warm: %s", name,
                    find_exclusion(call->parts.config, name));
        return;
    }
    if (is_wanted)
        refusals_remove(pipeline->refusals, affected_user(call), name);
    if (is_wanted && !app)
        app = pipeline_add_unstarted(pipeline, name, FALSE);
    if (app)
        set_always(call, app, is_wanted);

    begin_reply(call, app, name, "always", is_wanted);
    json_put_bool(call->out, "learned", app && app->footprint.entry_count > 0);
    call->target->replan(call->target->daemon);
    call->target->save(call->target->daemon, pending_finish_saved, call_defer(call));
}

/* Refuses a program, and those of its app that are known. `app` and `programs` may be NULL. Returns
 * whether that stands. Otherwise the call has been answered. */
static gboolean refuse(Call *call, const char *name, const App *app, const GPtrArray *programs)
{
    Pipeline *pipeline = call->parts.pipeline;
    const Catalog *catalog = pipeline->catalog;
    gboolean is_whole = app && (call->is_named_by_menu || app_is_main(catalog, app));
    g_autofree char *title = is_whole ? app_group_title(catalog, app, call->viewer) : NULL;
    Refusal refusal = {affected_user(call), (char *)name, title ? title : (char *)name,
                       .wall_s = pipeline->clock.wall_s};

    if (!refusals_add(pipeline->refusals, &refusal)) {
        call_refuse(call, "the limit is %d apps for each user", MAX_REFUSED_APPS_PER_USER);
        return FALSE;
    }
    for (guint i = 0; programs && i < programs->len; i++) {
        const App *program = programs->pdata[i];
        refusal.name = program->name;
        refusal.is_helper = program->role == GROUP_PART && !app_is_main(catalog, program);
        refusals_add(pipeline->refusals, &refusal);
    }
    begin_reply(call, app, *name ? name : NULL, "never", TRUE);
    return TRUE;
}

static void undo_refusal(Call *call, const char *name)
{
    refusals_remove(call->parts.pipeline->refusals, affected_user(call), name);
    if (*name && pipeline_refuses(call->parts.pipeline, name, affected_user(call))) {
        call_refuse(call, "%s is still left out, by apps.never, by root or by `never --all`", name);
        return;
    }
    begin_reply(call, NULL, *name ? name : NULL, "never", FALSE);
    call->target->save(call->target->daemon, pending_finish_saved, call_defer(call));
}

void user_command_never(Call *call)
{
    App *app = NULL;
    g_autofree char *name = name_app(call, &app);
    g_autoptr(GPtrArray) programs = name && app ? call_find_programs(call, app) : NULL;

    if (name && !g_str_equal(call->arguments[2], "do")) {
        undo_refusal(call, name);
    } else if (name && refuse(call, name, app, programs)) {
        if (programs)
            forget_programs(call, programs);
        finish_erasing(call);
    }
}

void user_command_never_all(Call *call)
{
    if (call->viewer == 0) {
        call_refuse(call, "that opts one user out; to learn nothing, set system.doscan to false");
    } else if (!g_str_equal(call->arguments[0], "do")) {
        undo_refusal(call, EVERY_APP);
    } else if (refuse(call, EVERY_APP, NULL, NULL)) {
        erase_all(call);
        finish_erasing(call);
    }
}
