#include "server/commands.h"

#include <string.h>

#include "server/apps.h"
#include "server/call.h"
#include "server/file-names.h"
#include "server/profiles.h"
#include "server/user-commands.h"
#include "util/json.h"
#include "util/text.h"

/* A look at what is cached takes milliseconds, unless a disk hangs. */
#define LOOK_TIMEOUT_S 5

static void do_status(Call *call)
{
    call->target->describe_status(call->out, call->target->daemon, call->viewer);
}

static void do_apps(Call *call)
{
    describe_apps(call->out, &call->parts, call->viewer);
}

static void do_history(Call *call)
{
    describe_history(call->out, &call->parts, call->viewer);
}

static void do_plugins(Call *call)
{
    call->target->describe_plugins(call->out, call->target->daemon, call->viewer);
}

static void do_compare(Call *call)
{
    scorer_report(call->parts.scorer, call->out, call->viewer);
}

static void do_save(Call *call)
{
    json_open(call->out, NULL, '{');
    json_put_text(call->out, "saved", store_path(call->parts.store));
    if (store_path(call->parts.store))
        call->target->save(call->target->daemon, pending_finish_saved, call_defer(call));
    else
        call_refuse(call, "the daemon was started with no state file");
}

static void do_reload(Call *call)
{
    g_autoptr(GError) error = NULL;

    json_open(call->out, NULL, '{');
    json_put_bool(call->out, "reloaded", TRUE);
    pending_finish(call_defer(call),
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

/* It may be given an arm, and then any word to have it fetch at exec. */
static void do_begin_trial(Call *call)
{
    const char *arm = call->arguments[0];
    g_autoptr(GError) error = NULL;
    struct timespec cpu;

    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &cpu);
    if (!call->target->begin_trial(call->target->daemon, arm, arm && call->arguments[1], &error)) {
        call_refuse(call, "%s", error->message);
        return;
    }
    json_open(call->out, NULL, '{');
    json_put_int(call->out, "cpu_ns", (gint64)cpu.tv_sec * 1000000000 + cpu.tv_nsec);
    json_close(call->out, '}');
}

static void do_end_trial(Call *call)
{
    call->target->end_trial(call->target->daemon,
                            catalog_find_app(call->parts.pipeline->catalog, call->arguments[0]));
    g_string_append(call->out, "{}");
}

static void set_paused(Call *call, gboolean paused, double seconds)
{
    call->target->pause(call->target->daemon, paused, seconds);
    json_open(call->out, NULL, '{');
    json_put_bool(call->out, "paused", paused);
    if (seconds > 0)
        json_put_real(call->out, "seconds", seconds);
    g_autofree char *held = text_size(holding_bytes(call->parts.holding));
    if (paused && holding_bytes(call->parts.holding) > 0)
        call_refuse(call,
                    "fetching is paused, but %s is still held: the holding process does not "
                    "end, even when it is killed",
                    held);
    else
        json_close(call->out, '}');
}

static void do_pause(Call *call)
{
    set_paused(call, TRUE, call->arguments[0] ? g_ascii_strtod(call->arguments[0], NULL) : 0);
}

static void do_resume(Call *call)
{
    /* A `measure` that was killed would hold fetching back for minutes more. */
    call->target->end_trial(call->target->daemon, NULL);
    set_paused(call, FALSE, 0);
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
    pending_finish(g_steal_pointer(&look->pending), NULL);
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
    const App *app = call_find_app(call);
    gboolean with_files = g_str_equal(call->arguments[2], "files");

    if (!call->out || (app && with_files && !file_names_check(call, app, do_explain)))
        return;
    json_open(call->out, NULL, '{');
    if (!app) {
        describe_untracked(call->out, &call->parts, call->arguments[1], call->viewer);
        json_close(call->out, '}');
        return;
    }
    describe_app(call->out, &call->parts, app, call->viewer, with_files, call->reachable);
    Look *look = g_new(Look, 1);
    *look = (Look){call_defer(call),
                   footprint_bytes(app_next_footprint(app), call->parts.pipeline->catalog,
                                   call->parts.config->confidence),
                   g_timeout_add(LOOK_TIMEOUT_S * 1000, on_look_timeout, look)};
    prefetcher_fetch_app(call->parts.prefetcher, app, (JobMode){JOB_CHECK}, call->viewer, on_looked,
                         look);
}

static void do_export(Call *call)
{
    const App *app = call_require_app(call);

    if (app && file_names_check(call, app, do_export))
        profiles_export(call->out, &call->parts, app, call->viewer, call->reachable);
}

static void do_export_all(Call *call)
{
    if (file_names_check(call, NULL, do_export_all))
        profiles_export(call->out, &call->parts, NULL, call->viewer, call->reachable);
}

static void do_import(Call *call)
{
    g_autoptr(GError) error = NULL;

    json_open(call->out, NULL, '{');
    if (!profiles_import(call->out, &call->parts, call->arguments[0], client_uid(call->client),
                         &error)) {
        call_refuse(call, "%s", error->message);
        return;
    }
    call->target->replan(call->target->daemon);
    call->target->save(call->target->daemon, pending_finish_saved, call_defer(call));
}

typedef enum {
    ANYBODY,
    RATE_LIMITED, /* anybody, but an ordinary user only so often */
    TRUSTED,
} Access;

static const struct {
    const char *name;
    guint arguments;
    Access access;
    void (*run)(Call *call); /* fills call->out, or takes it with call_defer() */
} commands[] = {
    {"status", 0, ANYBODY, do_status},
    {"apps", 0, ANYBODY, do_apps},
    {"history", 0, ANYBODY, do_history},
    {"plugins", 0, ANYBODY, do_plugins},
    {"compare", 0, ANYBODY, do_compare},
    {"explain", 3, ANYBODY, do_explain},
    {"export", 2, ANYBODY, do_export},
    {"export-all", 0, ANYBODY, do_export_all},
    {"import", 1, TRUSTED, do_import},
    {"save", 0, TRUSTED, do_save},
    {"reload", 0, TRUSTED, do_reload},
    {"pause", 0, TRUSTED, do_pause},
    {"resume", 0, TRUSTED, do_resume},
    {"warm", 2, RATE_LIMITED, user_command_warm},
    {"forget", 2, RATE_LIMITED, user_command_forget},
    {"forget-all", 0, RATE_LIMITED, user_command_forget_all},
    {"never", 3, RATE_LIMITED, user_command_never},
    {"never-all", 1, RATE_LIMITED, user_command_never_all},
    {"always", 3, RATE_LIMITED, user_command_always},
    {"check", 0, TRUSTED, do_check},
    {"scan", 0, TRUSTED, do_scan},
    {"begin-trial", 0, TRUSTED, do_begin_trial},
    {"end-trial", 1, TRUSTED, do_end_trial},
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
    } else if (commands[i].access == TRUSTED && !trusted) {
        client_fail(client, "permission denied: '%s' needs root or the daemon's own user",
                    words[0]);
    } else if (commands[i].access == ANYBODY || trusted || client_pass_rate_limit(client)) {
        Call call = {target, .client = client, .viewer = trusted ? 0 : uid, .arguments = words + 1};
        call_run(&call, commands[i].run);
    }
}
