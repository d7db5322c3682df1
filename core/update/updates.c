#include "update/updates.h"

#include <string.h>
#include <sys/inotify.h>
#include <unistd.h>

#include "appname.h"
#include "hostfs.h"
#include "update/stem.h"
#include "update/survey.h"
#include "util/log.h"
#include "util/loop.h"

/* Keeps the surveys of an app whose folders never rest to 0.2% of a CPU. */
#define REST_PER_CPU_S 500
#define LONGEST_REST_S 60.0

/* All zeros is an app that has yet to be surveyed. */
typedef struct {
    gboolean is_current; /* nothing has changed since its last survey began */
    guint surveys;       /* under way */
    double rest_until_s;
    preload_app_id heir; /* the app that it is to be merged with, once that has stopped */
    guint stem_hash;     /* of its name; 0 until it is needed */
    GArray *watches;
} AppState;

struct Updates {
    Prefetcher *prefetcher;
    Pipeline *pipeline;
    Filesystems *filesystems;
    Scanners *scanners;
    UpdateListener listener;
    GArray *apps; /* AppState, by id */
    int watch_fd;
    guint source;
    GHashTable *fired; /* the watches that have reported while any survey was under way */
    guint surveys, background_surveys;
    gboolean has_stopped;
};

typedef struct {
    Updates *updates;
    Survey *survey;
    preload_app_id app;
    char *name;     /* the app's, when the survey began */
    char *launched; /* the name of the program that waits for it, or NULL */
    uid_t uid;      /* who started that */
    gboolean is_background;
} Request;

static AppState *app_state(const Updates *updates, preload_app_id app)
{
    if (app >= updates->apps->len)
        g_array_set_size(updates->apps, app + 1);
    return &g_array_index(updates->apps, AppState, app);
}

static void app_state_clear(gpointer data)
{
    AppState *state = data;

    g_clear_pointer(&state->watches, g_array_unref);
    *state = (AppState){0};
}

/* ---- Noticing changes ---- */

static gboolean has_fired(const Updates *updates, const GArray *watches)
{
    for (guint i = 0; watches && i < watches->len; i++) {
        if (g_hash_table_contains(updates->fired, GINT_TO_POINTER(g_array_index(watches, int, i))))
            return TRUE;
    }
    return FALSE;
}

static gboolean read_watches(int fd, GIOCondition condition, gpointer data)
{
    Updates *updates = data;
    _Alignas(struct inotify_event) char buffer[4096];
    gboolean has_overflowed = FALSE;

    for (ssize_t length; (length = read(fd, buffer, sizeof buffer)) > 0;) {
        for (const char *next = buffer; next < buffer + length;) {
            const struct inotify_event *event = (const void *)next;
            g_hash_table_add(updates->fired, GINT_TO_POINTER(event->wd));
            has_overflowed |= (event->mask & IN_Q_OVERFLOW) != 0;
            next += sizeof *event + event->len;
        }
    }
    for (guint id = 1; g_hash_table_size(updates->fired) > 0 && id < updates->apps->len; id++) {
        AppState *state = app_state(updates, id);
        if (state->is_current && (has_overflowed || has_fired(updates, state->watches)))
            state->is_current = FALSE;
    }
    if (updates->surveys == 0)
        g_hash_table_remove_all(updates->fired);
    return G_SOURCE_CONTINUE;
}

/* The files of a disk that has come back are live at once. It may have been updated elsewhere. */
static void on_mounted(void *data, const Mount *mount)
{
    Updates *updates = data;
    Catalog *catalog = updates->pipeline->catalog;

    CATALOG_FOREACH_APP (catalog, app) {
        if (hostfs_below(app->name, mount->point))
            app_state(updates, app->id)->is_current = FALSE;
    }
    gboolean has_revived = FALSE;
    for (guint id = 1; id < catalog_file_limit(catalog); id++) {
        File *file = catalog_file(catalog, id);
        if (file && file->missing_since_s != 0 && hostfs_below(file->path, mount->point)) {
            file->missing_since_s = 0;
            has_revived = TRUE;
        }
    }
    if (!has_revived)
        return;
    catalog_touch(catalog);
    updates->listener.moved(updates->listener.data);
}

/* ---- Applying a survey ---- */

/* The file or folder in an app's name, without a folder's last slash. */
static char *program_of(const char *name)
{
    char *file = appname_file(name);
    gsize length = strlen(file);

    if (length > 1 && file[length - 1] == '/')
        file[length - 1] = '\0';
    return file;
}

static char *find_new_name(const Request *request)
{
    const Survey *survey = request->survey;

    if (!survey->new_program)
        return g_strdup(request->name);
    if (request->launched)
        return g_strdup(request->launched);
    return g_strconcat(survey->new_program, request->name + strlen(survey->program), NULL);
}

/* A running app needs its old files, and goes on starting helpers under its old name. */
static gboolean may_rename(const Updates *updates, const App *app, const char *name)
{
    const App *heir = catalog_find_app(updates->pipeline->catalog, name);

    if (scanners_have_seen_end(updates->scanners, app->name) &&
        (!heir || scanners_have_seen_end(updates->scanners, name)))
        return TRUE;
    app_state(updates, app->id)->is_current = FALSE;
    app_state(updates, app->id)->heir = heir ? heir->id : 0;
    return FALSE;
}

static void apply(Updates *updates, const Request *request, App *app)
{
    const Survey *survey = request->survey;
    const Config *config = updates->pipeline->config;
    g_autofree char *name = find_new_name(request);
    AppUpdate update = {name, survey->paths, .uid = request->uid, .resized = survey->resized};

    if (!survey->new_program && g_hash_table_size(survey->paths) == 0)
        return;
    if (survey->new_program) {
        if (!prefix_accepts(config->exeprefix, name) || app_list_matches(config->never, name))
            return;
        update.is_copy = survey->is_beside || !may_rename(updates, app, name);
    }
    if (update.is_copy &&
        (!request->launched || catalog_find_app(updates->pipeline->catalog, name)))
        return;

    if (update.is_copy)
        log_info("%s begins with what is known of %s", name, app->name);
    else if (survey->new_program)
        log_info("%s has been updated to %s", app->name, name);
    else
        log_info("files of %s have been updated", name);
    app = pipeline_update_app(updates->pipeline, app, &update);
    app_state(updates, app->id)->is_current = FALSE;
    updates->listener.moved(updates->listener.data);
    if (app->processes > 0 && config->dopredict && !updates->prefetcher->paused)
        prefetcher_fetch_app(updates->prefetcher, app, 0, request->uid, NULL, NULL);
}

static gboolean survey_next(Updates *updates);

static void note_survey(Updates *updates, Survey *survey, preload_app_id app)
{
    AppState *state = app_state(updates, app);
    double rest_s = MIN(survey->cpu_s * REST_PER_CPU_S, LONGEST_REST_S);

    if (!survey->has_run || has_fired(updates, survey->watches))
        state->is_current = FALSE;
    state->rest_until_s =
        updates->pipeline->clock.model_s + MAX(rest_s, updates->pipeline->config->cycle_s / 2);
    g_clear_pointer(&state->watches, g_array_unref);
    state->watches = g_array_ref(survey->watches);
}

static void after_survey(void *data, const Outcome *outcome)
{
    g_autofree Request *request = data;
    g_autofree char *name = request->name;
    g_autofree char *launched = request->launched;
    g_autoptr(Survey) survey = request->survey;
    Updates *updates = request->updates;
    App *app = catalog_app(updates->pipeline->catalog, request->app);
    AppState *state = app_state(updates, request->app);

    state->surveys -= state->surveys > 0;
    updates->surveys--;
    updates->background_surveys -= request->is_background;
    if (updates->has_stopped)
        return;
    if (app && g_str_equal(app->name, name)) {
        if (!launched)
            note_survey(updates, survey, app->id);
        if (survey->has_run)
            apply(updates, request, app);
    }
    if (launched)
        scanners_adopt(updates->scanners, launched);
    if (request->is_background && !survey_next(updates))
        updates->listener.finished(updates->listener.data);
}

/* ---- Beginning a survey ---- */

/* A page stands for all that is read of a file. */
static Plan *list_files(const App *app)
{
    Plan *plan = g_new0(Plan, 1);

    plan->items = g_array_new(FALSE, FALSE, sizeof(PlanItem));
    for (int kind = 0; kind < LAUNCH_KIND_COUNT; kind++) {
        for (guint i = 0; i < app->footprints[kind].entry_count; i++) {
            const Entry *entry = &app->footprints[kind].entries[i];
            PlanItem item = {entry->file, entry->uid, .end_page = entry->range_count > 0,
                             .order = entry->order};
            g_array_append_val(plan->items, item);
        }
    }
    return plan;
}

static Survey *prepare_survey(const Updates *updates, const App *app, const Request *request)
{
    Survey *survey = survey_new(filesystems_mounts(updates->filesystems), updates->watch_fd);
    uid_t first_user = app->users->len ? g_array_index(app->users, uid_t, 0) : UID_UNKNOWN;
    g_autofree char *program = program_of(app->name);
    const File *file = catalog_find_file(updates->pipeline->catalog, program);

    survey->uid = request->launched ? request->uid : first_user;
    if (file && file->starter != UID_UNKNOWN)
        survey->uid = file->starter;
    survey->sole_user = app->users->len == 1 ? first_user : UID_UNKNOWN;
    survey->is_launched_by_sole_user = request->uid == survey->sole_user;
    survey->program_since_s = survey->files_since_s = app_last_start_wall_s(app);
    for (int kind = 0; kind < LAUNCH_KIND_COUNT; kind++) {
        if (app->footprints[kind].launches > 0)
            survey->files_since_s =
                MIN(survey->files_since_s, app->footprints[kind].learned_wall_s);
    }
    if (request->launched)
        survey->launched = program_of(request->launched);
    if (program[0] == '/' && (request->launched || request->is_background))
        survey->program = g_steal_pointer(&program);
    return survey;
}

/* Returns whether it is under way. It is not if the app has no file that may be looked at. */
static gboolean begin_survey(Updates *updates, const App *app, Request wanted)
{
    Request *request = g_memdup2(&wanted, sizeof wanted);
    g_autoptr(Plan) plan = list_files(app);
    AppState *state = app_state(updates, app->id);

    request->updates = updates;
    request->app = app->id;
    request->name = g_strdup(app->name);
    request->survey = prepare_survey(updates, app, request);
    state->is_current |= !request->launched;
    FetchOptions options = {.flags = wanted.is_background ? JOB_BACKGROUND : JOB_MAY_WAKE,
                            .done = after_survey,
                            .data = request,
                            .task = survey_run,
                            .task_data = request->survey};
    if (!prefetcher_submit_task(updates->prefetcher, plan, &options)) {
        survey_free(request->survey);
        g_free(request->name);
        g_free(request->launched);
        g_free(request);
        return FALSE;
    }
    state->surveys++;
    updates->surveys++;
    updates->background_surveys += wanted.is_background;
    return TRUE;
}

static gboolean is_due(const Updates *updates, const App *app)
{
    const AppState *state = app_state(updates, app->id);
    const App *heir = catalog_app(updates->pipeline->catalog, state->heir);

    return !state->is_current && state->surveys == 0 && app->processes == 0 &&
           (!heir || heir->processes == 0) &&
           updates->pipeline->clock.model_s >= state->rest_until_s;
}

/* One at a time, so that a launch's own survey finds room. */
static gboolean survey_next(Updates *updates)
{
    CATALOG_FOREACH_APP (updates->pipeline->catalog, app) {
        if (is_due(updates, app) && begin_survey(updates, app, (Request){.is_background = TRUE}))
            return TRUE;
    }
    return FALSE;
}

gboolean updates_are_due(const Updates *updates)
{
    CATALOG_FOREACH_APP (updates->pipeline->catalog, app) {
        if (is_due(updates, app))
            return TRUE;
    }
    return FALSE;
}

gboolean updates_survey(Updates *updates)
{
    gboolean is_stuck = updates->background_surveys > 0;

    return survey_next(updates) && !is_stuck;
}

/* ---- Launches ---- */

static guint hash_stem(const char *name)
{
    g_autofree char *stem = stem_of(name, NULL);

    return g_str_hash(stem) | 1;
}

/* Of the apps that differ from the name only by a version, the user's own that ran last. */
static App *find_other_version(const Updates *updates, const char *name, uid_t uid)
{
    g_autofree char *program = program_of(name);
    guint hash = hash_stem(name);
    App *best = NULL;

    CATALOG_FOREACH_APP (updates->pipeline->catalog, app) {
        AppState *state = app_state(updates, app->id);
        if (state->stem_hash == 0)
            state->stem_hash = hash_stem(app->name);
        if (state->stem_hash != hash)
            continue;
        g_autofree char *other = program_of(app->name);
        if (g_str_equal(other, program) || !stem_is_shared(other, program) ||
            !g_str_equal(app->name + strlen(other), name + strlen(program)))
            continue;
        int preference = best ? app_has_user(app, uid) - app_has_user(best, uid) : 1;
        if (preference > 0 || (preference == 0 && app->last_start_s > best->last_start_s))
            best = app;
    }
    return best;
}

static gboolean on_unknown_program(void *data, const char *name, uid_t uid)
{
    Updates *updates = data;
    gboolean has_version = name[0] == '/' && stem_kind(name) != VERSION_NONE;
    const App *app = has_version ? find_other_version(updates, name, uid) : NULL;

    return app && !updates->has_stopped &&
           begin_survey(updates, app, (Request){.launched = g_strdup(name), .uid = uid});
}

static void on_replied(void *data, const struct preload_event *event, uid_t uid)
{
    Updates *updates = data;

    if (event->type == PRELOAD_EVENT_FORGET_APP)
        app_state_clear(app_state(updates, event->app));
    if (event->type != PRELOAD_EVENT_EXEC || updates->has_stopped)
        return;

    const App *app = catalog_app(updates->pipeline->catalog, event->app);
    const AppState *state = app_state(updates, event->app);
    if (!state->is_current && state->surveys == 0 &&
        updates->pipeline->clock.model_s >= state->rest_until_s)
        begin_survey(updates, app, (Request){.uid = uid});
}

/* New files may lie in folders that are not watched yet. */
static void on_learning(void *data, const App *app, const ObservedLaunch *launch)
{
    app_state(data, app->id)->is_current = FALSE;
}

/* ---- Life ---- */

Updates *updates_new(Prefetcher *prefetcher, Filesystems *filesystems, Scanners *scanners,
                     const UpdateListener *listener)
{
    Updates *updates = g_new(Updates, 1);

    *updates = (Updates){
        .prefetcher = prefetcher,
        .pipeline = prefetcher->pipeline,
        .filesystems = filesystems,
        .scanners = scanners,
        .listener = *listener,
        .apps = g_array_new(FALSE, TRUE, sizeof(AppState)),
        .watch_fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC),
        .fired = g_hash_table_new(NULL, NULL),
    };
    g_array_set_clear_func(updates->apps, app_state_clear);
    if (updates->watch_fd >= 0)
        updates->source = loop_watch_fd(updates->watch_fd, read_watches, updates);
    else
        log_notice("updates are noticed only at launches, since inotify is unavailable: %m");
    scanners->on_unknown_program = on_unknown_program;
    scanners->unknown_program_data = updates;
    filesystems_watch_mounting(filesystems, on_mounted, updates);
    pipeline_add_observer(
        updates->pipeline,
        (Observer){.replied = on_replied, .learning = on_learning, .data = updates});
    return updates;
}

void updates_stop(Updates *updates)
{
    updates->has_stopped = TRUE;
    filesystems_watch_mounting(updates->filesystems, NULL, NULL);
}

void updates_free(Updates *updates)
{
    g_clear_handle_id(&updates->source, g_source_remove);
    if (updates->watch_fd >= 0)
        close(updates->watch_fd);
    g_hash_table_unref(updates->fired);
    g_array_unref(updates->apps);
    g_free(updates);
}
