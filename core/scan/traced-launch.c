#include <math.h>

#include "catalog/kinds.h"
#include "scan/private.h"
#include "util/log.h"
#include "util/text.h"

/* Tracing slows a program a little, so bound how many are traced at once. */
#define MAX_OPEN_LAUNCHES 64
/* A stable footprint is checked by one launch in so many, and no more often than this. */
#define RECHECK_LAUNCHES 8
#define RECHECK_S 600.0
/* A launch that has used nothing new for this share of model.window has stopped loading. */
#define PAUSE_SHARE 0.5
/* By this age, a launch has nearly always been moved to its scope, and looked up in the menu. */
#define SETTLED_S 1.5

/* ---- Opening ---- */

static TraceDetail detail_of(guint abilities)
{
    if (abilities & PRELOAD_SEES_READS)
        return DETAIL_READS;
    return abilities & PRELOAD_SEES_OPENS ? DETAIL_OPENS : DETAIL_MAPS;
}

/* The program's launches that are within their window, and would teach the same footprint. */
static guint count_in_progress(const Tracker *tracker, const Program *program, LaunchKind kind)
{
    guint count = 0;

    for (guint i = 0; program->open_launches > 0 && i < tracker->launches->len; i++) {
        const Launch *launch = tracker->launches->pdata[i];
        count += launch->program == program && !launch->is_late &&
                 launch_main_kind(observation_launch(launch->observation)->kind) ==
                     launch_main_kind(kind);
    }
    return count;
}

static gboolean is_worth_tracing(const Tracker *tracker, const Program *program, const App *app,
                                 LaunchKind kind, TraceDetail detail)
{
    gboolean is_rested =
        program->open_launches == 0 && tracker_now_s(tracker) - program->traced_s >= RECHECK_S;

    /* While the CPUs are the limit, what is known already is traced only one launch at a time. */
    if (tracker->pipeline->cpus_are_busy && tracker->launches->len > 0 &&
        (app ? app->first_launches >= LAUNCHES_TO_JUDGE && !app->predates_groups &&
                   !app_footprint_for(app, kind)->stale
             : program->rejections > 0))
        return FALSE;
    /* A program that keeps staying too small is measured again only as rarely as a stable app. */
    if (!app)
        return is_rested || program->rejections + program->open_launches < LAUNCHES_TO_JUDGE;

    guint in_progress = count_in_progress(tracker, program, kind);
    TraceDetail known = app_footprint_for(app, kind)->detail;
    /* A look at a launch that was missed would water down what better scanners have seen. */
    if (detail < known && detail < detail_of(tracker->abilities))
        return FALSE;
    return app_wants_trace(app, kind, in_progress, tracker->pipeline->clock.wall_s) ||
           (detail > known && in_progress == 0) ||
           (is_rested && program->untraced >= RECHECK_LAUNCHES);
}

/* A launch that is past its window gives way to a new one. */
static gboolean make_room(Tracker *tracker)
{
    for (guint i = 0; tracker->launches->len >= MAX_OPEN_LAUNCHES && i < tracker->launches->len;) {
        Launch *launch = tracker->launches->pdata[i];
        if (launch->is_late)
            launch_close(tracker, launch);
        else
            i++;
    }
    return tracker->launches->len < MAX_OPEN_LAUNCHES;
}

static void find_names(const Tracker *tracker, const App *app, pid_t pid, uid_t uid,
                       const Origin *origin)
{
    MenuQuery query = {app->name, pid, uid, g_strcmp0(origin->root, app->name) == 0};

    /* A command that is typed in a terminal is in the terminal's unit. */
    query.is_first_in_unit &= origin->has_scope;
    if (tracker->world.find_names && uid != UID_UNKNOWN)
        tracker->world.find_names(tracker->world.data, &query);
}

void launch_find_names_again(const Tracker *tracker, const Process *process)
{
    for (guint i = 0; process->launches && i < process->launches->len; i++) {
        const Launch *launch = process->launches->pdata[i];
        const App *app = catalog_find_app(tracker->pipeline->catalog, launch->program->name);
        if (app && launch->pid == process->pid && !app_title(app, launch->uid))
            find_names(tracker, app, launch->pid, launch->uid, &launch->origin);
    }
}

/* From here on the program is an app, and its processes count as the app's. */
static void admit(Tracker *tracker, Launch *launch)
{
    Program *program = launch->program;

    if (pipeline_refuses(tracker->pipeline, program->name, launch->uid))
        return;
    launch->app = pipeline_start(tracker->pipeline, program->name, launch->uid, launch->flags);
    launch->is_admitted = TRUE;
    if (launch->app->session == 0)
        launch->app->session = launch->session;
    program->rejections = 0;
    for (GList *link = program->processes.head; link; link = link->next) {
        Process *process = link->data;
        if (!process->app)
            process->app = pipeline_start(tracker->pipeline, program->name, process->uid, 0);
    }
    /* A menu changes, so it is read again for each traced start by a person. */
    if (!app_menu_names(launch->app, launch->uid) ||
        (launch->origin.by == STARTED_BY_PERSON && launch->origin.root == program->name))
        find_names(tracker, launch->app, launch->pid, launch->uid, &launch->origin);
}

/* The program may have turned out to be a new version of one that is refused. */
static void exclude_refused(Tracker *tracker, const Program *program)
{
    for (GList *link = program->processes.head, *next; link; link = next) {
        Process *process = link->data;
        next = link->next;
        if (!pipeline_refuses(tracker->pipeline, program->name, process->uid))
            continue;
        process_exclude(tracker, process, program->name);
        process_set_program(tracker, process, NULL);
    }
}

void launch_adopt(Tracker *tracker, Program *program)
{
    Pipeline *pipeline = tracker->pipeline;
    gboolean is_app = catalog_find_app(pipeline->catalog, program->name) != NULL;
    const Process *last = NULL;

    if (!program->awaits_adoption)
        return;
    program->awaits_adoption = FALSE;
    exclude_refused(tracker, program);
    for (guint i = 0; i < tracker->launches->len; i++) {
        Launch *launch = tracker->launches->pdata[i];
        if (launch->program == program && !launch->is_admitted &&
            (is_app || observation_size(launch->observation) >= pipeline->config->minsize_bytes))
            admit(tracker, launch);
    }
    for (GList *link = program->processes.head; link; link = link->next) {
        Process *process = link->data;
        if (!process->app && (is_app || pipeline->config->minsize_bytes == 0))
            process->app =
                pipeline_start(pipeline, program->name, process->uid, program->awaiting_flags);
        last = process;
    }
    if (last && last->app && program->was_starting)
        pipeline_exec(pipeline, last->app, last->uid, program->awaiting_flags, FALSE);
}

void launch_consider(Tracker *tracker, Process *process, const Start *start)
{
    const Config *config = tracker->pipeline->config;
    Program *program = process->program;
    TraceDetail detail = start->was_found ? DETAIL_MAPS : detail_of(tracker->abilities);
    gboolean is_over = tracker_now_s(tracker) - start->time_s >= config->window_s;

    if (!is_worth_tracing(tracker, program, process->app, start->kind, detail) ||
        (!is_over && !make_room(tracker))) {
        program->untraced++;
        if (process->app && !app_menu_names(process->app, process->uid))
            find_names(tracker, process->app, process->pid, process->uid, &process->origin);
        if (process->app)
            app_place(process->app, tracker->pipeline->catalog, &process->origin);
        return;
    }

    Launch *launch = g_new0(Launch, 1);
    launch->program = program;
    launch->observation = observation_new(tracker->pipeline->catalog, detail);
    observation_launch(launch->observation)->kind = start->kind;
    launch->evidence = evidence_new(launch->observation, program->name, tracker->world.owner_of,
                                    start->time_s <= process->private_until_s);
    launch->pid = process->pid;
    launch->uid = process->uid;
    launch->starter = tracker->world.find_starter
                          ? tracker->world.find_starter(tracker->world.data, process->pid)
                          : UID_UNKNOWN;
    launch->session = start->session;
    launch->flags = start->flags;
    origin_copy(&launch->origin, &process->origin);
    launch->news_s = start->time_s;
    launch->end_s = start->time_s + config->window_s;
    /* A replay has no process to go on watching. */
    launch->late_end_s = tracker->world.trace ? start->time_s + config->loadtime_s : -INFINITY;
    if (is_over)
        launch->late_end_s = -INFINITY;
    program->open_launches++;
    program->untraced = 0;
    program->traced_s = tracker_now_s(tracker);
    g_ptr_array_add(tracker->launches, launch);
    process_join(tracker, process, launch);
    if (process->app)
        admit(tracker, launch);
}

/* ---- Uses ---- */

uid_t launch_user(const Launch *launch, const Process *process)
{
    /* Never more rights than the user who began the launch, nor than a helper that root began. */
    return launch->uid == 0 ? process->uid : launch->uid;
}

/* The launch has used a name or a page for the first time. */
static void note_news(const Tracker *tracker, Launch *launch, const Process *process)
{
    double now_s = tracker_now_s(tracker);
    const Process *first = process_find(tracker, launch->pid);

    if (launch->is_learned &&
        now_s - launch->news_s > PAUSE_SHARE * tracker->pipeline->config->window_s)
        launch->has_paused = TRUE;
    launch->news_s = now_s;
    if (!process_is_dead(process) && (!first || first->program != launch->program))
        launch->outlives_program = TRUE;
}

void launch_add_use(Tracker *tracker, Launch *launch, const Process *process,
                    const struct preload_report *report)
{
    Observation *observation = launch->observation;
    guint steps = observation_steps(observation);
    guint files = observation_file_count(observation);
    FileUse *use = observation_add(observation, report->path, report->use, report->offset,
                                   report->length, launch_user(launch, process));

    if (!use)
        return;
    if (launch->starter != UID_UNKNOWN && launch->starter != launch_user(launch, process))
        use->file->starter = launch->starter;
    evidence_note_use(launch->evidence, use, process->works_for, process->pid,
                      report->use >= PRELOAD_USE_OPEN);
    if (observation_steps(observation) == steps)
        return;
    note_news(tracker, launch, process);
    if (observation_file_count(observation) > files)
        use->follows_pause = launch->has_paused;
    if (!launch->is_admitted && !launch->program->awaits_adoption &&
        observation_size(observation) >= tracker->pipeline->config->minsize_bytes)
        admit(tracker, launch);
}

/* ---- Learning and closing ---- */

void launch_free(Launch *launch)
{
    origin_clear(&launch->origin);
    evidence_free(launch->evidence);
    observation_free(launch->observation);
    g_free(launch);
}

void launch_release_app(Tracker *tracker, Launch *launch)
{
    if (launch->app)
        pipeline_stop(tracker->pipeline, g_steal_pointer(&launch->app));
}

void launch_discard(Tracker *tracker, Launch *launch)
{
    for (guint i = tracker->traced->len; i-- > 0;)
        process_leave(tracker, tracker->traced->pdata[i], launch);
    launch->program->open_launches--;
    g_ptr_array_remove(tracker->launches, launch);
    launch_release_app(tracker, launch);
    launch_free(launch);
}

static void learn(Tracker *tracker, Launch *launch)
{
    Pipeline *pipeline = tracker->pipeline;
    App *app = catalog_find_app(pipeline->catalog, launch->program->name);
    const ObservedLaunch *observed = observation_launch(launch->observation);
    gboolean is_real_start = !observed->is_late && observed->kind != LAUNCH_HANDOVER;

    if (is_real_start)
        app->outlives_program = launch->outlives_program;
    evidence_weigh(launch->evidence, pipeline->catalog, app, FALSE);
    pipeline_learn(pipeline, app, launch->observation);
    if (is_real_start && tracker->world.trace && log_enabled(PRELOAD_LOG_INFO)) {
        g_autofree char *bytes = text_size(
            footprint_bytes(&app->footprint, pipeline->catalog, pipeline->config->confidence));
        log_info("learned %s: %s, %u files and names", app->name, bytes,
                 app->footprint.entry_count);
    }
}

/* Learns from the uses since the launch began, or since it was last learned from. */
static void conclude(Tracker *tracker, Launch *launch)
{
    Program *program = launch->program;
    guint64 size = observation_size(launch->observation);

    launch_adopt(tracker, program);
    if (launch->is_learned) {
        if (observation_steps(launch->observation) > launch->learned_steps)
            learn(tracker, launch);
    } else if (!launch->is_admitted) {
        program->rejections += !launch->is_late;
        program->rejected_bytes = size;
        program->rejected_uid = launch->uid;
    } else if (size > 0) {
        /* An empty launch ended before anyone could look, and says nothing about the app. */
        learn(tracker, launch);
        launch->is_learned = TRUE;
    }

    App *app = catalog_find_app(tracker->pipeline->catalog, program->name);
    if (app && launch->is_admitted && !launch->is_late)
        app_place(app, tracker->pipeline->catalog, &launch->origin);
}

void launch_close(Tracker *tracker, Launch *launch)
{
    conclude(tracker, launch);
    launch_discard(tracker, launch);
}

void launch_expire(Tracker *tracker, Launch *launch)
{
    if (launch->living == 0 || launch->late_end_s <= tracker_now_s(tracker)) {
        launch_close(tracker, launch);
        return;
    }
    conclude(tracker, launch);
    launch->is_late = TRUE;
    launch->end_s = launch->close_s = launch->late_end_s;
    if (!launch->is_learned)
        return;
    observation_begin_late(launch->observation);
    launch->learned_steps = observation_steps(launch->observation);
    launch_release_app(tracker, launch);
}

/* Lets a first launch be shown and saved before its window ends. With no launch counted, the
 * real result replaces this one. */
void launch_preview(Tracker *tracker, Launch *launch)
{
    Pipeline *pipeline = tracker->pipeline;
    App *app = launch->app;

    if (!app || app->footprint.launches > 0 ||
        observation_launch(launch->observation)->kind == LAUNCH_HANDOVER)
        return;
    app->outlives_program = launch->outlives_program;
    evidence_weigh(launch->evidence, pipeline->catalog, app, TRUE);
    footprint_clear(&app->footprint, pipeline->catalog);
    footprint_learn(&app->footprint, pipeline->catalog,
                    observation_resolve(launch->observation, pipeline->config->maxsize_bytes),
                    pipeline->clock.wall_s);
    app->footprint.launches = 0;
    app->footprint.relearn_streak = 0;
    if (tracker_now_s(tracker) - (launch->end_s - pipeline->config->window_s) > SETTLED_S)
        app_place(app, pipeline->catalog, &launch->origin);
}
