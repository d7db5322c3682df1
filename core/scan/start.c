/* What it means that a process has become a program: which launches it stays in, and what kind of
 * launch it begins. */
#include <string.h>

#include "appname.h"
#include "catalog/kinds.h"
#include "catalog/paths.h"
#include "scan/private.h"

gboolean tracker_wants_report(const Tracker *tracker, const char *name)
{
    static const char *const ours[] = {"preload", "preloadctl", "preload-boot", "preload-run",
                                       NULL};

    /* They read what other programs need, and asking whether it helps must not change the answer.
     */
    if (g_strv_contains(ours, path_name(name)))
        return FALSE;
    /* What an AppImage runs has a new path each time. It is part of the image's own launch. */
    if (strstr(name, "/.mount_"))
        return FALSE;
    return prefix_accepts(tracker->pipeline->config->exeprefix, name);
}

static Program *intern_program(Tracker *tracker, const char *name)
{
    Program *program = g_hash_table_lookup(tracker->programs, name);

    if (!program) {
        program = g_new0(Program, 1);
        program->name = g_ref_string_new(name);
        program->traced_s = tracker_now_s(tracker);
        g_hash_table_insert(tracker->programs, program->name, program);
    }
    program->seen_s = tracker_now_s(tracker);
    return program;
}

/* ---- The launches around it ---- */

void start_leave_launchers(Tracker *tracker, Process *process, const char *word)
{
    gboolean has_left_root = FALSE;

    for (guint i = process->launches ? process->launches->len : 0; i-- > 0;) {
        Launch *launch = process->launches->pdata[i];
        if (launch->program == process->program || !evidence_was_given(launch->evidence, word))
            continue;
        has_left_root |= launch->program->name == process->origin.root;
        process_withdraw(tracker, process, launch, process->program->name);
    }
    if (!has_left_root)
        return;
    origin_restart(process);
    origin_note_program(process);
    for (guint i = 0; process->launches && i < process->launches->len; i++) {
        Launch *launch = process->launches->pdata[i];
        if (launch->program == process->program)
            origin_copy(&launch->origin, &process->origin);
    }
}

/* A program is no part of a launch that was given it as an argument, as `env` is. In the others
 * that it has not left by now, it is a helper. */
static void review_launches(Tracker *tracker, Process *process)
{
    const TrackerWorld *world = &tracker->world;
    const char *name = process->program->name;

    if (!process->launches)
        return;
    g_autofree char *file = appname_file(name);
    start_leave_launchers(tracker, process, file);
    for (guint i = process->launches ? process->launches->len : 0; i-- > 0;) {
        Launch *launch = process->launches->pdata[i];
        if (launch->is_learned)
            process_withdraw(tracker, process, launch, name);
        else if (!world->accepts_file || world->accepts_file(world->data, name))
            evidence_add_helper(launch->evidence, name, process->pid, launch_user(launch, process));
    }
}

/* A refusal covers the app's helpers while they work for it, and whatever its wrapper becomes,
 * unless that is known as another app. */
static gboolean is_refused(const Tracker *tracker, const Process *process, const char *name)
{
    const Pipeline *pipeline = tracker->pipeline;

    return pipeline_refuses(pipeline, name, process->uid) ||
           (process->follows_refused &&
            refusals_cover_helper(pipeline->refusals, name, process->uid)) ||
           (process->is_refused && !catalog_find_app(pipeline->catalog, name));
}

/* ---- The kind of launch ---- */

static gboolean has_living_process(Tracker *tracker, const Launch *launch)
{
    for (guint i = 0; i < tracker->traced->len; i++) {
        Process *process = tracker->traced->pdata[i];
        if (g_ptr_array_find(process->launches, launch, NULL) && process_verify(tracker, process))
            return TRUE;
    }
    return FALSE;
}

/* An earlier run may have ended unnoticed, which would hide this one's start. */
static void notice_ended_runs(Tracker *tracker, Program *program)
{
    while (program->processes.head && !process_verify(tracker, program->processes.head->data))
        continue;
    for (guint i = tracker->launches->len; program->open_launches > 0 && i-- > 0;) {
        Launch *launch = tracker->launches->pdata[i];
        if (launch->program != program)
            continue;
        if (!program->processes.head && !has_living_process(tracker, launch))
            launch_release_app(tracker, launch);
        if (launch->living == 0)
            launch_close(tracker, launch);
    }
}

gboolean tracker_has_seen_end(Tracker *tracker, const char *name)
{
    Program *program = g_hash_table_lookup(tracker->programs, name);

    if (program)
        notice_ended_runs(tracker, program);
    return !program || (!program->processes.head && program->open_launches == 0);
}

/* Whether another process of the same user runs the program. With a `root`, it must have begun with
 * that. */
static gboolean has_copy(Tracker *tracker, const Program *program, const Process *process,
                         const char *root)
{
    for (GList *link = program ? program->processes.head : NULL, *next; link; link = next) {
        Process *copy = link->data;
        next = link->next;
        if (copy != process && (!root || g_strcmp0(copy->origin.root, root) == 0) &&
            (copy->uid == process->uid || copy->uid == UID_UNKNOWN ||
             process->uid == UID_UNKNOWN) &&
            process_verify(tracker, copy))
            return TRUE;
    }
    return FALSE;
}

/* A wrapper script has long ended when it is used again to open a link. What it wraps must be
 * running for this very app, since one engine can run many games. */
static gboolean wraps_running_app(Tracker *tracker, const App *app, const Process *process)
{
    const Catalog *catalog = tracker->pipeline->catalog;

    CATALOG_FOREACH_APP (catalog, other) {
        if (other->processes == 0 || !app_wraps(app, catalog, other))
            continue;
        gboolean is_same_app =
            app->role != GROUP_LOGIN && app_leader(catalog, other) == app_leader(catalog, app);
        if (has_copy(tracker, g_hash_table_lookup(tracker->programs, other->name), process,
                     is_same_app ? NULL : app->name))
            return TRUE;
    }
    return FALSE;
}

/* Someone has logged in, so the next launch of each of their apps will be a first one. */
static void note_login(Tracker *tracker, guint32 session, uid_t uid)
{
    if (session == SESSION_NONE || session <= tracker->last_session)
        return;
    tracker->last_session = session;
    CATALOG_FOREACH_APP (tracker->pipeline->catalog, app) {
        if (app->processes == 0 && app_has_user(app, uid))
            app_set_has_run(app, tracker->pipeline->catalog, FALSE);
    }
}

/* A daemon's start counts as a login, since the sessions' numbers begin again at each boot. */
static void find_kind(Tracker *tracker, const Process *process, const Program *program, App *app,
                      Start *start)
{
    const TrackerWorld *world = &tracker->world;

    start->session = SESSION_NONE;
    if (has_copy(tracker, program, process, NULL) ||
        (app && wraps_running_app(tracker, app, process))) {
        start->kind = LAUNCH_HANDOVER;
        return;
    }
    /* A process that has gone already is taken to be of the same session as the last. */
    if (app && app->session != 0)
        start->session = app->session;
    if (world->read_session && (app || program->rejections == 0))
        world->read_session(world->data, process->pid, &start->session);
    start->kind = app && app->session == start->session ? LAUNCH_USUAL : LAUNCH_FIRST;
    note_login(tracker, start->session, process->uid);
    if (!app)
        return;
    app->session = start->session;
    app_set_has_run(app, tracker->pipeline->catalog, start->kind == LAUNCH_USUAL);
}

/* ---- Who waits for it ---- */

static guint find_attention_flags(const Tracker *tracker, const Process *process, guint32 session)
{
    const TrackerWorld *world = &tracker->world;
    ProcessInfo info = {0};
    guint flags = 0;

    /* A process that has gone already most likely ran as its parent does. */
    if (!world->inspect || (!world->inspect(world->data, process->pid, &info) &&
                            !world->inspect(world->data, process->parent, &info)))
        return 0;
    if (info.is_low_priority)
        flags |= PRELOAD_EVENT_BACKGROUND;
    if (process->uid < FIRST_PERSON_UID && !info.has_terminal && session == SESSION_NONE)
        flags |= PRELOAD_EVENT_SERVICE;
    return flags;
}

/* ---- The start ---- */

static void begin_program(Tracker *tracker, Process *process, const char *name, Start *start)
{
    Pipeline *pipeline = tracker->pipeline;
    Program *program = intern_program(tracker, name);
    App *app = catalog_find_app(pipeline->catalog, name);
    const Process *parent = process_find(tracker, process->parent);

    notice_ended_runs(tracker, program);
    /* Polling cannot tell a launch from a fork, so only the first process of an app is one. */
    gboolean is_launch = !start->was_found || !program->processes.head;
    /* A program may still be starting though it began before the daemon, as at a boot. */
    gboolean is_starting = tracker_now_s(tracker) - start->time_s < pipeline->config->window_s;
    if (is_launch)
        find_kind(tracker, process, program, app, start);
    /* Most execs are of programs that were found too small, and those must stay cheap. */
    if (is_launch && start->kind != LAUNCH_HANDOVER && (app || program->rejections == 0))
        start->flags |= find_attention_flags(tracker, process, start->session);
    process_set_program(tracker, process, program);
    process_set_works_for(process, program->name);
    origin_note_program(process);
    review_launches(tracker, process);
    if (!app && is_launch && program->rejections == 0 && !program->awaits_adoption &&
        tracker->world.start_search) {
        program->awaits_adoption =
            tracker->world.start_search(tracker->world.data, name, process->uid);
        program->awaiting_flags = start->flags;
        program->was_starting = is_starting;
    }
    pipeline->started_app = app ? origin_find_started_app(tracker, process, app) : 0;
    if (app || (pipeline->config->minsize_bytes == 0 && !program->awaits_adoption))
        process->app = pipeline_start(pipeline, name, process->uid, start->flags);
    pipeline->started_app = 0;
    if (!is_launch)
        return;

    if (process->app && is_starting)
        pipeline_exec(pipeline, process->app, process->uid, start->flags,
                      start->kind == LAUNCH_HANDOVER);
    /* What a program starts of itself as it starts is in its own launch, as a browser's workers
     * are. Later, it may be a server that loads a model. */
    if (!parent || parent->program != program || !(start->flags & PRELOAD_EVENT_HELPER))
        launch_consider(tracker, process, start);
}

void start_process(Tracker *tracker, Process *process, const char *name, Start start)
{
    const Config *config = tracker->pipeline->config;

    process_inherit(tracker, process, start.time_s);
    process_set_program(tracker, process, NULL);
    if (tracker_wants_report(tracker, name))
        origin_follow_exec(tracker, process, name, start.time_s);
    process->started_s = start.time_s;
    if (is_refused(tracker, process, name)) {
        process_exclude(tracker, process, name);
        return;
    }
    if (!tracker_wants_report(tracker, name))
        return;

    if (start.time_s < tracker->since_s)
        start.flags |= PRELOAD_EVENT_ALREADY_RUNNING;
    if (start.time_s <= process->window_end_s)
        start.flags |= PRELOAD_EVENT_HELPER;
    else
        process->window_end_s = start.time_s + config->window_s;
    /* File predictors are told only of processes that have a tree. */
    if (!process->tree && start.time_s > process->private_until_s)
        process->tree = (guint64)process->pid;
    begin_program(tracker, process, name, &start);

    /* A slow scanner's report of a process that has since been seen to end. */
    if (process_is_dead(process) || process->is_gone) {
        process_set_program(tracker, process, NULL);
        for (guint i = 0; process->launches && i < process->launches->len; i++) {
            if (((Launch *)process->launches->pdata[i])->living == 0)
                launch_wind_down(tracker, process->launches->pdata[i]);
        }
    }
}
