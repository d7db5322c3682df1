/* What each kind of report means for processes, apps and launches. */
#include <string.h>

#include "catalog/appimage.h"
#include "scan/private.h"

/* The process that a report is about. One scanner's reports come in order, so if this one has
 * reported the pid's exit, the pid has been used again. */
static Process *claim_process(Tracker *tracker, const struct preload_report *report,
                              guint abilities)
{
    Process *process = process_find(tracker, report->pid);

    if (process && process_is_dead(process) &&
        (process->exit_witness == abilities ||
         tracker_now_s(tracker) - process->died_s > TOMBSTONE_S)) {
        process_remove(tracker, process);
        process = NULL;
    }
    process = process ? process : process_new(tracker, report->pid);
    process->parent = process->parent ? process->parent : report->parent_pid;
    process->watched |= (abilities & PRELOAD_SEES_EXITS) != 0;
    process->is_followed |= (abilities & PRELOAD_SEES_EXITS) && (abilities & PRELOAD_SEES_EXECS);
    return process;
}

/* Notes the name, and returns FALSE if some scanner has reported it already. */
static gboolean take_name(const Tracker *tracker, Process *process, const char *name,
                          gboolean may_be_late)
{
    guint hash = g_str_hash(name) | 1;
    gboolean recent = may_be_late || tracker_now_s(tracker) - process->named_s < TOMBSTONE_S;

    for (guint i = 0; i < (recent ? G_N_ELEMENTS(process->names) : 1); i++) {
        if (process->names[i] == hash)
            return FALSE;
    }
    memmove(process->names + 1, process->names, sizeof process->names - sizeof hash);
    process->names[0] = hash;
    process->named_s = tracker_now_s(tracker);
    return TRUE;
}

static void on_start(Tracker *tracker, const struct preload_report *report, guint abilities)
{
    gboolean found = report->type == PRELOAD_REPORT_FOUND;
    double age_s = found && report->age_s > 0 ? report->age_s : 0;
    /* Beside the scanner that sees everything, another's exec is either a head start or an echo,
     * which can come seconds late. It has no user if the process has gone. */
    gboolean may_be_echo = !found && tracker->world.trace &&
                           (tracker->abilities & ~abilities & PRELOAD_SEES_READS) != 0;

    if (may_be_echo && report->uid == UID_UNKNOWN)
        return;
    Process *process = claim_process(tracker, report, abilities);
    /* A fork has its parent's name. If it runs that program anew once the launch is over, it has
     * work of its own. */
    if (!found && process->named_s == 0 && tracker_now_s(tracker) > process->window_end_s)
        process->names[0] = 0;
    if (!take_name(tracker, process, report->path, may_be_echo)) {
        process_identify(process, report->uid);
        return;
    }
    process->uid = report->uid == UID_UNKNOWN ? process->uid : report->uid;
    start_process(tracker, process, report->path,
                  (Start){.time_s = tracker_now_s(tracker) - age_s, .was_found = found});
}

static void on_argument(Tracker *tracker, const struct preload_report *report)
{
    Process *process = process_find(tracker, report->pid);

    if (!process || !process->program)
        return;
    /* A launcher may have been given a link to the program, such as gcc for gcc-12. */
    if (report->offset == 0) {
        start_leave_launchers(tracker, process, report->path);
        launch_find_names_again(tracker, process);
    }
    for (guint i = 0; process->launches && i < process->launches->len; i++) {
        Launch *launch = process->launches->pdata[i];
        if (launch->pid == process->pid && launch->program == process->program)
            evidence_add_argument(launch->evidence, report->offset, report->path);
    }
}

static void on_late(const Tracker *tracker, const struct preload_report *report)
{
    Process *process = process_find(tracker, report->pid);

    for (guint i = 0; process && process->launches && i < process->launches->len; i++) {
        observation_mark_lost(((Launch *)process->launches->pdata[i])->observation);
        process->sample_s = tracker_now_s(tracker);
    }
}

static void on_fork(Tracker *tracker, const struct preload_report *report, guint abilities)
{
    Process *process = claim_process(tracker, report, abilities);
    const Process *parent = process_find(tracker, report->parent_pid);

    process_inherit(tracker, process, tracker_now_s(tracker));
    if (process->names[0] || process_is_dead(process) || process->is_gone || !parent ||
        !parent->program)
        return;
    process->names[0] = parent->names[0];
    process_set_program(tracker, process, parent->program);
    if (parent->app)
        process->app = pipeline_start(tracker->pipeline, parent->app->name, process->uid, 0);
}

static void note_skipped(const Tracker *tracker, const Process *process, const char *path)
{
    const TrackerWorld *world = &tracker->world;
    const char *point = world->skipped_mount ? world->skipped_mount(world->data, path) : NULL;

    for (guint i = 0; point && process->launches && i < process->launches->len; i++) {
        Program *program = ((Launch *)process->launches->pdata[i])->program;
        g_free(program->skipped_mount);
        program->skipped_mount = g_strdup(point);
        program->skipped_uid = process->uid;
    }
}

static void add_use_in_appimage(Tracker *tracker, const Process *process, struct preload_report use)
{
    const char *inner_path = appimage_inner_path(use.path);

    for (guint i = 0;
         use.use >= PRELOAD_USE_OPEN && process->launches && i < process->launches->len; i++) {
        Launch *launch = process->launches->pdata[i];
        g_autofree char *path =
            g_strconcat(launch->program->name, APPIMAGE_FOLDER, inner_path, NULL);
        use.path = path;
        if (prefix_accepts(tracker->pipeline->config->mapprefix, path))
            launch_add_use(tracker, launch, process, &use);
    }
}

/* The process, if its uses are wanted, or else NULL. A launch wants those of a traced process.
 * Predictors, if they count here, want those of any process that descends from an app. */
static const Process *find_wanted_process(Tracker *tracker, pid_t pid, gboolean for_predictors)
{
    if (!for_predictors && tracker->launches->len == 0)
        return NULL;

    const Process *process = process_resolve(tracker, pid);
    return process && (process->launches || (for_predictors && process->tree)) ? process : NULL;
}

static void on_use(Tracker *tracker, const struct preload_report *report, guint abilities)
{
    gboolean is_open = report->use == PRELOAD_USE_OPEN ||
                       (report->use == PRELOAD_USE_READ && !(abilities & PRELOAD_SEES_OPENS) &&
                        !(tracker->world.trace && (tracker->abilities & PRELOAD_SEES_OPENS)));
    gboolean tell = is_open && pipeline_wants_uses(tracker->pipeline);
    const Process *process = find_wanted_process(tracker, report->pid, tell);

    if (!process)
        return;
    if (appimage_inner_path(report->path)) {
        add_use_in_appimage(tracker, process, *report);
        return;
    }
    if (tracker->world.accepts_file &&
        !tracker->world.accepts_file(tracker->world.data, report->path)) {
        note_skipped(tracker, process, report->path);
        return;
    }

    for (guint i = 0; process->launches && i < process->launches->len; i++) {
        Launch *launch = process->launches->pdata[i];
        if (!pipeline_hides_file(tracker->pipeline, report->path, launch->program->name))
            launch_add_use(tracker, launch, process, report);
    }
    if (tell && process->tree && !pipeline_hides_file(tracker->pipeline, report->path, ""))
        pipeline_use(tracker->pipeline, process->app, process->tree, process->uid, report->path,
                     report->offset, report->length);
}

void tracker_report(Tracker *tracker, const struct preload_report *report, guint abilities)
{
    gboolean named = report->pid > 0 && report->path && *report->path;
    Process *process = NULL;

    switch (report->type) {
    case PRELOAD_REPORT_EXEC:
    case PRELOAD_REPORT_FOUND:
        if (named)
            on_start(tracker, report, abilities);
        break;
    case PRELOAD_REPORT_FORK:
        if (report->pid > 0)
            on_fork(tracker, report, abilities);
        break;
    case PRELOAD_REPORT_EXIT:
        if ((process = process_find(tracker, report->pid)))
            process_end(tracker, process, abilities);
        break;
    case PRELOAD_REPORT_USE:
        if (named && report->use >= PRELOAD_USE_NAME && report->use <= PRELOAD_USE_READ)
            on_use(tracker, report, abilities);
        break;
    case PRELOAD_REPORT_ARGUMENT:
        if (named)
            on_argument(tracker, report);
        break;
    case PRELOAD_REPORT_LATE:
        on_late(tracker, report);
        break;
    case PRELOAD_REPORT_LOST:
        for (guint i = 0; i < tracker->launches->len; i++)
            observation_mark_lost(((Launch *)tracker->launches->pdata[i])->observation);
        break;
    default:
        break;
    }
}

gboolean tracker_is_traced(Tracker *tracker, pid_t pid)
{
    return find_wanted_process(tracker, pid, FALSE) != NULL;
}

gboolean tracker_wants_opens(Tracker *tracker, pid_t pid)
{
    return find_wanted_process(tracker, pid, pipeline_wants_uses(tracker->pipeline)) != NULL;
}
