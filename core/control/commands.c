#include "control/commands.h"

#include <string.h>

#include "appname.h"
#include "control/apps.h"
#include "control/profiles.h"
#include "util/json.h"
#include "util/text.h"

/* A look at what is cached takes milliseconds, unless a disk hangs. */
#define LOOK_TIMEOUT_S 5

typedef struct {
    const ControlTarget *target;
    DaemonParts parts;
    Client *client;
    uid_t viewer;
    char *const *arguments;
    GString *out;
} Call;

/* A reply that waits for a fetch or a save, with the members that it has so far. */
typedef struct {
    Client *client;
    GString *out;
} Pending;

static Pending *defer(Call *call)
{
    Pending *pending = g_new(Pending, 1);

    *pending = (Pending){call->client, g_steal_pointer(&call->out)};
    return pending;
}

static void finish_reply(Pending *pending, const char *problem)
{
    json_close(pending->out, '}');
    if (problem)
        client_fail(pending->client, "%s", problem);
    else
        client_reply(pending->client, pending->out->str);
    g_string_free(pending->out, TRUE);
    g_free(pending);
}

static void refuse(Call *call, const char *problem)
{
    finish_reply(defer(call), problem);
}

/* ---- Naming an app ---- */

static gboolean answers_to(const App *app, const char *name)
{
    g_autofree char *shown = text_inert(app->name);

    return g_str_equal(shown, name) || appname_answers_to(app->name, name);
}

/* The arguments are the name as typed, and the path that it leads to for the client. If the name
 * fits several apps, this refuses the call. */
static App *find_app(Call *call)
{
    const Catalog *catalog = call->parts.pipeline->catalog;
    g_autoptr(GString) names = g_string_new(NULL);
    App *found = NULL;
    guint count = 0;

    for (guint i = 0; i < 2; i++) {
        if (may_see(catalog_find_app(catalog, call->arguments[i]), call->viewer))
            return catalog_find_app(catalog, call->arguments[i]);
    }
    CATALOG_FOREACH_APP (catalog, app) {
        if (!may_see(app, call->viewer) || !answers_to(app, call->arguments[0]))
            continue;
        found = app;
        g_autofree char *shown = text_inert(app->name);
        g_string_append_printf(names, "%s%s", count++ ? ", " : "", shown);
    }
    if (count <= 1)
        return found;
    g_string_prepend(names, "that name fits several apps; give the path of one: ");
    refuse(call, names->str);
    return NULL;
}

static App *require_app(Call *call)
{
    App *app = find_app(call);

    if (!app && call->out) {
        g_autofree char *shown = text_inert(call->arguments[0]);
        g_autofree char *problem =
            g_strdup_printf("%s is not a known app; `preloadctl explain` says why", shown);
        refuse(call, problem);
    }
    return app;
}

/* ---- The commands ---- */

static void do_status(Call *call)
{
    call->target->describe_status(call->out, call->target->daemon, call->viewer);
}

static void do_apps(Call *call)
{
    describe_apps(call->out, &call->parts, call->viewer);
}

static void do_plugins(Call *call)
{
    call->target->describe_plugins(call->out, call->target->daemon);
}

static void do_compare(Call *call)
{
    scorer_report(call->parts.scorer, call->out, call->viewer);
}

static void on_saved(void *pending, const GError *error)
{
    finish_reply(pending, error ? error->message : NULL);
}

static void do_save(Call *call)
{
    json_open(call->out, NULL, '{');
    json_put_text(call->out, "saved", store_path(call->parts.store));
    if (store_path(call->parts.store))
        call->target->save(call->target->daemon, on_saved, defer(call));
    else
        refuse(call, "the daemon was started with no state file");
}

static void do_reload(Call *call)
{
    g_autoptr(GError) error = NULL;

    json_open(call->out, NULL, '{');
    json_put_bool(call->out, "reloaded", TRUE);
    finish_reply(defer(call),
                 call->target->reload(call->target->daemon, &error) ? NULL : error->message);
}

/* For doctor. Only the daemon knows its plugin folders, so it is the one to read the file. */
static void do_check(Call *call)
{
    g_autoptr(GError) error = NULL;
    g_autofree char *path = NULL;
    gboolean valid = call->target->check_config(call->target->daemon, &path, &error);

    json_open(call->out, NULL, '{');
    json_put_text(call->out, "config_file", path);
    if (valid) {
        json_put_text(call->out, "config_problem", NULL);
    } else {
        error->message[strcspn(error->message, "\n")] = '\0';
        json_put_text(call->out, "config_problem", error->message);
    }
    json_put_text(call->out, "sysroot", call->parts.config->sys_root);
    json_put_text(call->out, "procroot", call->parts.config->proc_root);
    library_describe(call->out, call->parts.library);
    json_put_bool(call->out, "remotefs", call->parts.config->remote_fs);
    json_close(call->out, '}');
}

/* For measure, whose program may be gone before the next cycle. */
static void do_scan(Call *call)
{
    scanners_scan(call->parts.scanners);
    g_string_append(call->out, "{}");
}

static void do_begin_trial(Call *call)
{
    call->target->begin_trial(call->target->daemon);
    g_string_append(call->out, "{}");
}

static void do_end_trial(Call *call)
{
    call->target->end_trial(call->target->daemon,
                            catalog_find_app(call->parts.pipeline->catalog, call->arguments[0]));
    g_string_append(call->out, "{}");
}

static void set_paused(Call *call, gboolean paused)
{
    call->target->pause(call->target->daemon, paused);
    json_open(call->out, NULL, '{');
    json_put_bool(call->out, "paused", paused);
    json_close(call->out, '}');
}

static void do_pause(Call *call)
{
    set_paused(call, TRUE);
}

static void do_resume(Call *call)
{
    set_paused(call, FALSE);
}

static void on_warmed(void *data, const Outcome *outcome)
{
    Pending *pending = data;

    json_put_int(pending->out, "files", outcome->files);
    json_put_int(pending->out, "bytes", (gint64)outcome->wanted_bytes);
    json_put_int(pending->out, "fetched_bytes", (gint64)outcome->read_bytes);
    finish_reply(pending, outcome->cancelled ? "the fetch was cancelled" : NULL);
}

static void do_warm(Call *call)
{
    Prefetcher *prefetcher = call->parts.prefetcher;
    const App *app = require_app(call);

    if (!app)
        return;
    json_open(call->out, NULL, '{');
    json_put_text(call->out, "path", app->name);
    json_put_bool(call->out, "dry_run", prefetcher->dry_run);
    if (instance_is_on(prefetcher->fetcher))
        prefetcher_fetch_app(prefetcher, app, JOB_WAIT_FOR_DATA | JOB_MAY_WAKE | JOB_ALL_NAMES, 0,
                             on_warmed, defer(call));
    else
        refuse(call, "the fetcher is off; `preloadctl plugins` says why");
}

/* An explanation that waits to hear what is cached. */
typedef struct {
    Pending *pending; /* NULL once it has been answered */
    guint64 bytes;    /* the app's */
    guint source;
} Look;

static void answer_look(Look *look, guint64 resident_bytes, guint64 unknown_bytes)
{
    json_put_int(look->pending->out, "resident_bytes", (gint64)resident_bytes);
    json_put_int(look->pending->out, "unknown_bytes", (gint64)unknown_bytes);
    finish_reply(g_steal_pointer(&look->pending), NULL);
}

static gboolean on_look_timeout(gpointer data)
{
    Look *look = data;

    look->source = 0;
    json_put_bool(look->pending->out, "timed_out", TRUE);
    answer_look(look, 0, look->bytes);
    return G_SOURCE_REMOVE;
}

static void on_looked(void *data, const Outcome *outcome)
{
    g_autofree Look *look = data;
    guint64 known_bytes = outcome->wanted_bytes - outcome->opaque_bytes;

    g_clear_handle_id(&look->source, g_source_remove);
    if (look->pending)
        answer_look(look, known_bytes - MIN(outcome->missing_bytes, known_bytes),
                    outcome->opaque_bytes);
}

static void do_explain(Call *call)
{
    const App *app = find_app(call);

    if (!call->out)
        return;
    json_open(call->out, NULL, '{');
    if (!app) {
        describe_untracked(call->out, &call->parts, call->arguments[1], call->viewer);
        json_close(call->out, '}');
        return;
    }
    describe_app(call->out, &call->parts, app, call->viewer,
                 g_str_equal(call->arguments[2], "files"));
    Look *look = g_new(Look, 1);
    *look = (Look){defer(call),
                   footprint_bytes(app_next_footprint(app), call->parts.pipeline->catalog,
                                   call->parts.config->confidence),
                   g_timeout_add(LOOK_TIMEOUT_S * 1000, on_look_timeout, look)};
    prefetcher_fetch_app(call->parts.prefetcher, app, JOB_CHECK_ONLY, call->viewer, on_looked,
                         look);
}

static void erase(Call *call, App *app)
{
    json_open(call->out, NULL, '{');
    json_put_int(call->out, "forgotten",
                 app ? 1 : catalog_app_count(call->parts.pipeline->catalog));
    json_put_text(call->out, "path", app ? app->name : NULL);
    call->target->forget(call->target->daemon, app, on_saved, defer(call));
}

static void do_forget(Call *call)
{
    App *app = require_app(call);

    if (app)
        erase(call, app);
}

static void do_forget_all(Call *call)
{
    erase(call, NULL);
}

static void do_export(Call *call)
{
    const App *app = require_app(call);

    if (app)
        profiles_export(call->out, &call->parts, app, call->viewer);
}

static void do_export_all(Call *call)
{
    profiles_export(call->out, &call->parts, NULL, call->viewer);
}

static void do_import(Call *call)
{
    g_autoptr(GError) error = NULL;

    json_open(call->out, NULL, '{');
    if (!profiles_import(call->out, &call->parts, call->arguments[0], client_uid(call->client),
                         &error)) {
        refuse(call, error->message);
        return;
    }
    call->target->note_profiles(call->target->daemon);
    call->target->save(call->target->daemon, on_saved, defer(call));
}

static const struct {
    const char *name;
    guint arguments;
    gboolean privileged;
    void (*run)(Call *call); /* fills call->out, or takes it with defer() */
} commands[] = {
    {"status", 0, FALSE, do_status},
    {"apps", 0, FALSE, do_apps},
    {"plugins", 0, FALSE, do_plugins},
    {"compare", 0, FALSE, do_compare},
    {"explain", 3, FALSE, do_explain},
    {"export", 2, FALSE, do_export},
    {"export-all", 0, FALSE, do_export_all},
    {"import", 1, TRUE, do_import},
    {"save", 0, TRUE, do_save},
    {"reload", 0, TRUE, do_reload},
    {"pause", 0, TRUE, do_pause},
    {"resume", 0, TRUE, do_resume},
    {"warm", 2, TRUE, do_warm},
    {"forget", 2, TRUE, do_forget},
    {"forget-all", 0, TRUE, do_forget_all},
    {"check", 0, TRUE, do_check},
    {"scan", 0, TRUE, do_scan},
    {"begin-trial", 0, TRUE, do_begin_trial},
    {"end-trial", 1, TRUE, do_end_trial},
};

void commands_handle(void *data, Client *client, char *const *words)
{
    const ControlTarget *target = data;
    uid_t uid = client_uid(client);
    gboolean trusted = client_is_trusted(client);
    guint i = 0;

    while (i < G_N_ELEMENTS(commands) && !g_str_equal(commands[i].name, words[0]))
        i++;
    if (i == G_N_ELEMENTS(commands)) {
        client_fail(client, "unknown command '%.64s'", words[0]);
    } else if (g_strv_length((GStrv)words) <= commands[i].arguments) {
        client_fail(client, "'%s' takes %u arguments", words[0], commands[i].arguments);
    } else if (commands[i].privileged && !trusted) {
        client_fail(client, "permission denied: '%s' needs root or the daemon's own user",
                    words[0]);
    } else {
        Call call = {
            .target = target,
            .parts = target->begin_request(target->daemon),
            .client = client,
            .viewer = trusted ? 0 : uid,
            .arguments = words + 1,
            .out = g_string_new(NULL),
        };
        commands[i].run(&call);
        if (call.out) {
            client_reply(client, call.out->str);
            g_string_free(call.out, TRUE);
        }
    }
}
