#include <string.h>
#include <sys/inotify.h>
#include <unistd.h>

#include "fetch/engine.h"
#include "policy/catalog-jobs.h"
#include "stem.h"
#include "util/log.h"
#include "util/loop.h"
#include "versions/private.h"

/* Keeps the surveys of an app whose folders never rest to 0.2% of a CPU. */
#define REST_PER_CPU_S 500
/* One update changes several folders in turn, so this much rest may be owed before any is taken. */
#define REST_BURST_S 120.0

static void app_state_clear(gpointer data)
{
    AppState *state = data;

    g_clear_pointer(&state->watches, g_array_unref);
    *state = (AppState){0};
}

void request_free(Request *request)
{
    survey_free(request->survey);
    g_free(request->name);
    g_free(request->launched);
    g_free(request);
}

gboolean request_submit(Request *request, Job *job)
{
    Updates *updates = request->updates;

    job->task = survey_run;
    job->task_data = request->survey;
    job->task_queue = "surveys";
    job->data = request;
    if (engine_try_task(updates->executors, updates->filesystems, updates->pipeline->config, job))
        return TRUE;
    request_free(request);
    return FALSE;
}

/* Something may have changed, no survey is under way, and the rest after the last one is over. */
static gboolean needs_survey(const Updates *updates, preload_app_id app)
{
    const AppState *state = app_state(updates, app);

    return !state->is_current && state->surveys == 0 &&
           updates->pipeline->clock.model_s >= state->rest_until_s;
}

/* ---- Ending a survey ---- */

static gboolean survey_next(Updates *updates);

static void note_survey(Updates *updates, Survey *survey, preload_app_id app)
{
    AppState *state = app_state(updates, app);
    double now_s = updates->pipeline->clock.model_s;

    if (!survey->has_run || changes_have_fired(updates, survey->watches))
        state->is_current = FALSE;
    rate_limit_charge(&state->cpu_limit, now_s, survey->cpu_s * REST_PER_CPU_S);
    state->rest_until_s = now_s + MAX(rate_limit_wait_s(&state->cpu_limit, now_s, REST_BURST_S),
                                      updates->pipeline->config->cycle_s / 2);
    g_clear_pointer(&state->watches, g_array_unref);
    state->watches = g_array_ref(survey->watches);
}

static void after_survey(void *data, const Job *job, gboolean is_last)
{
    g_autoptr(Request) request = data;
    const char *launched = request->launched;
    Survey *survey = request->survey;
    Updates *updates = request->updates;
    App *app = catalog_app(updates->pipeline->catalog, request->app);
    AppState *state = app_state(updates, request->app);

    state->surveys -= state->surveys > 0;
    state->background_surveys -= request->is_background && state->background_surveys > 0;
    updates->surveys--;
    updates->background_surveys -= request->is_background;
    if (updates->has_stopped)
        return;
    if (app && g_str_equal(app->name, request->name)) {
        if (!launched)
            note_survey(updates, survey, app->id);
        if (survey->has_run)
            result_apply(updates, request, app);
    }
    if (launched)
        scanners_adopt(updates->scanners, launched);
    /* After one has given up on a busy disk, the rest wait for the next cycle. */
    if (request->is_background && (job->stopped_by || !survey_next(updates)))
        updates->listener.finished(updates->listener.data);
}

/* ---- Beginning a survey ---- */

static void add_files(Job *job, const Catalog *catalog, const Footprint *footprint)
{
    for (guint i = 0; i < footprint->entry_count; i++)
        catalog_job_add_entry(job, catalog, &footprint->entries[i], footprint->entries[i].uid);
}

static gboolean is_other_version(const char *name, const char *other_name)
{
    g_autofree char *program = program_of(name);
    g_autofree char *other = program_of(other_name);

    return !g_str_equal(other, program) && stem_is_shared(other, program) &&
           g_str_equal(other_name + strlen(other), name + strlen(program));
}

/* Whether two names differ in just one folder, of the program or its environment. If so, `folders`
 * gets the path of that folder in each. */
static gboolean find_changed_folder(const char *name, const char *other_name, char *folders[2])
{
    const char *names[] = {name, other_name};
    gsize same = 0;

    while (name[same] && name[same] == other_name[same])
        same++;
    const char *mark = g_strrstr_len(name, (gssize)same, APPNAME_ENVIRONMENT_MARK);
    gsize first = mark ? (gsize)(mark - name) + strlen(APPNAME_ENVIRONMENT_MARK) : 0;
    if (name[first] != '/' || other_name[first] != '/' || (!mark && !strchr(name + same, '/')))
        return FALSE;

    for (int i = 0; i < 2; i++)
        folders[i] = g_strndup(names[i] + first, same - first + strcspn(names[i] + same, "/"));
    g_autoptr(GString) moved = g_string_new(name);
    g_string_replace(moved, folders[0], folders[1], 0);
    return g_str_equal(moved->str, other_name);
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
    else
        g_array_append_vals(survey->users, app->users->data, app->users->len);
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
    if (request->launched && !is_other_version(app->name, request->launched))
        find_changed_folder(app->name, request->launched, survey->folders);
    survey->is_starting = !request->launched && !request->is_background;
    if (program[0] == '/')
        survey->program = g_steal_pointer(&program);
    return survey;
}

/* Returns whether it is under way. It is not if the app has no file that may be looked at. */
static gboolean begin_survey(Updates *updates, const App *app, Request wanted)
{
    Request *request = g_memdup2(&wanted, sizeof wanted);
    Job *job =
        catalog_job_new(wanted.is_background ? (JobMode){JOB_TASK, JOB_BACKGROUND}
                                             : (JobMode){JOB_TASK, JOB_URGENT, JOB_MAY_WAKE});
    AppState *state = app_state(updates, app->id);

    request->updates = updates;
    request->app = app->id;
    request->name = g_strdup(app->name);
    request->survey = prepare_survey(updates, app, request);
    state->is_current |= !request->launched;
    for (int kind = 0; kind < LAUNCH_KIND_COUNT; kind++)
        add_files(job, updates->pipeline->catalog, &app->footprints[kind]);
    job->done = after_survey;
    if (!request_submit(request, job))
        return FALSE;
    state->surveys++;
    state->background_surveys += wanted.is_background;
    updates->surveys++;
    updates->background_surveys += wanted.is_background;
    return TRUE;
}

static gboolean is_due(const Updates *updates, const App *app)
{
    const AppState *state = app_state(updates, app->id);
    const App *heir = catalog_app(updates->pipeline->catalog, state->heir);

    return needs_survey(updates, app->id) && app->processes == 0 && (!heir || heir->processes == 0);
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

static gboolean differs_in_one_folder(const char *name, const char *other_name)
{
    char *folders[2] = {NULL};
    gboolean differs = find_changed_folder(name, other_name, folders);

    g_free(folders[0]);
    g_free(folders[1]);
    return differs;
}

/* Of the apps that differ from the name only by a version, the user's own that ran last. Failing
 * that, the same of those that may have run from a throwaway folder. */
static App *find_other_version(const Updates *updates, const char *name, uid_t uid)
{
    guint hash = stem_hash(name);
    App *best = NULL;
    int best_rank = 1;

    CATALOG_FOREACH_APP (updates->pipeline->catalog, app) {
        AppState *state = app_state(updates, app->id);
        if (state->stem_hash == 0)
            state->stem_hash = stem_hash(app->name);
        int rank = app_has_user(app, uid) ? 1 : 0;
        if (state->stem_hash == hash && is_other_version(app->name, name))
            rank += 2;
        else if (rank == 0 || !differs_in_one_folder(app->name, name))
            continue;
        if (!best || rank > best_rank ||
            (rank == best_rank && app->last_start_s > best->last_start_s)) {
            best = app;
            best_rank = rank;
        }
    }
    return best;
}

gboolean updates_start_version_search(Updates *updates, const char *name, uid_t uid)
{
    if (name[0] != '/' || updates->has_stopped)
        return FALSE;

    const App *app = find_other_version(updates, name, uid);
    return app && begin_survey(updates, app, (Request){.launched = g_strdup(name), .uid = uid});
}

static void on_replied(void *data, const struct preload_event *event, uid_t uid)
{
    Updates *updates = data;

    if (event->type == PRELOAD_EVENT_FORGET_APP)
        app_state_clear(app_state(updates, event->app));
    if (event->type != PRELOAD_EVENT_EXEC || updates->has_stopped)
        return;

    const App *app = catalog_app(updates->pipeline->catalog, event->app);
    const AppState *state = app_state(updates, app->id);
    /* One in the background may wait for the disk for as long as the launch uses it. */
    gboolean is_yielding = state->surveys > 0 && state->surveys == state->background_surveys;
    if (needs_survey(updates, app->id) || is_yielding)
        begin_survey(updates, app, (Request){.uid = uid});
}

/* New files may lie in folders that are not watched yet. */
static void on_learning(void *data, const App *app, const ObservedLaunch *launch)
{
    app_state(data, app->id)->is_current = FALSE;
}

/* ---- Life ---- */

Updates *updates_new(Prefetcher *prefetcher, Executors *executors, Filesystems *filesystems,
                     Scanners *scanners, const UpdateListener *listener)
{
    Updates *updates = g_new(Updates, 1);

    *updates = (Updates){
        .prefetcher = prefetcher,
        .executors = executors,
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
        updates->source = loop_watch_fd(updates->watch_fd, changes_read_watches, updates);
    else
        log_notice("updates are noticed only at launches, since inotify is unavailable: %m");
    pipeline_add_observer(
        updates->pipeline,
        (Observer){.replied = on_replied, .learning = on_learning, .data = updates});
    return updates;
}

void updates_stop(Updates *updates)
{
    updates->has_stopped = TRUE;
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
