/* What each kind of report means for processes, apps and launches. */
#include <string.h>

#include "scan/private.h"

gboolean tracker_accepts_app(const Tracker *tracker, const char *name)
{
    const Config *config = tracker->pipeline->config;

    /* Asking whether it helps must not change the answer. */
    if (g_str_has_suffix(name, "/preloadctl") || g_str_has_suffix(name, "/preload"))
        return FALSE;
    return prefix_accepts(config->exeprefix, name) && !app_list_matches(config->never, name);
}

static Program *intern_program(Tracker *tracker, const char *name)
{
    Program *program = g_hash_table_lookup(tracker->programs, name);

    if (!program) {
        program = g_new0(Program, 1);
        program->name = g_strdup(name);
        program->traced_s = tracker_now_s(tracker);
        g_hash_table_insert(tracker->programs, program->name, program);
    }
    program->seen_s = tracker_now_s(tracker);
    return program;
}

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

/* An earlier run may have ended unnoticed, which would hide this one's start. */
static void settle_earlier_runs(Tracker *tracker, Program *program)
{
    while (program->processes.head && !process_verify(tracker, program->processes.head->data))
        continue;
    for (guint i = tracker->launches->len; program->open_launches > 0 && i-- > 0;) {
        Launch *launch = tracker->launches->pdata[i];
        if (launch->program != program)
            continue;
        for (guint j = 0; !program->processes.head && j < tracker->traced->len; j++) {
            Process *helper = tracker->traced->pdata[j];
            if (g_ptr_array_find(helper->launches, launch, NULL))
                process_verify(tracker, helper);
        }
        if (launch->living == 0)
            launch_close(tracker, launch);
    }
}

static void on_start(Tracker *tracker, const struct preload_report *report, guint abilities)
{
    Pipeline *pipeline = tracker->pipeline;
    gboolean found = report->type == PRELOAD_REPORT_FOUND;
    double age_s = found && report->age_s > 0 ? report->age_s : 0;
    double start_s = tracker_now_s(tracker) - age_s;
    /* Beside the scanner that sees everything, another's exec is either a head start or an echo,
     * which can come seconds late. It has no user if the process has gone. */
    gboolean may_be_echo = !found && tracker->world.trace &&
                           (tracker->abilities & ~abilities & PRELOAD_SEES_READS) != 0;

    if (may_be_echo && report->uid == UID_UNKNOWN)
        return;
    Process *process = claim_process(tracker, report, abilities);
    if (!take_name(tracker, process, report->path, may_be_echo)) {
        process_identify(process, report->uid);
        return;
    }
    process->uid = report->uid == UID_UNKNOWN ? process->uid : report->uid;
    process_inherit(tracker, process, start_s);
    process_set_program(tracker, process, NULL);
    if (!tracker_accepts_app(tracker, report->path))
        return;

    guint flags = (start_s <= process->window_end_s ? PRELOAD_EVENT_HELPER : 0) |
                  (start_s < tracker->since_s ? PRELOAD_EVENT_ALREADY_RUNNING : 0);
    if (!(flags & PRELOAD_EVENT_HELPER))
        process->window_end_s = start_s + pipeline->config->window_s;
    process->tree = process->tree ? process->tree : (guint64)process->pid;

    Program *program = intern_program(tracker, report->path);
    settle_earlier_runs(tracker, program);
    /* Polling cannot tell a launch from a fork, so only the first process of an app is one. */
    gboolean is_launch = !found || !program->processes.head;
    process_set_program(tracker, process, program);
    if (pipeline->config->minsize_bytes == 0 || catalog_find_app(pipeline->catalog, program->name))
        process->app = pipeline_start(pipeline, program->name, process->uid, flags);
    if (is_launch && process->app && age_s < pipeline->config->window_s &&
        !(flags & PRELOAD_EVENT_ALREADY_RUNNING))
        pipeline_exec(pipeline, process->app, process->uid, flags);
    if (is_launch)
        launch_consider(tracker, process, age_s, found, flags);

    /* A slow scanner's report of a process that has since been seen to end. */
    if (process_is_dead(process)) {
        process_set_program(tracker, process, NULL);
        for (guint i = 0; process->launches && i < process->launches->len; i++) {
            if (((Launch *)process->launches->pdata[i])->living == 0)
                launch_wind_down(tracker, process->launches->pdata[i]);
        }
    }
}

static void on_fork(Tracker *tracker, const struct preload_report *report, guint abilities)
{
    Process *process = claim_process(tracker, report, abilities);
    const Process *parent = process_find(tracker, report->parent_pid);

    process_inherit(tracker, process, tracker_now_s(tracker));
    if (process->names[0] || process_is_dead(process) || !parent || !parent->program)
        return;
    process->names[0] = parent->names[0];
    process_set_program(tracker, process, parent->program);
    if (parent->app)
        process->app = pipeline_start(tracker->pipeline, parent->app->name, process->uid, 0);
}

static void on_use(Tracker *tracker, const struct preload_report *report, guint abilities)
{
    gboolean is_open = report->use == PRELOAD_USE_OPEN ||
                       (report->use == PRELOAD_USE_READ && !(abilities & PRELOAD_SEES_OPENS) &&
                        !(tracker->world.trace && (tracker->abilities & PRELOAD_SEES_OPENS)));
    gboolean tell = is_open && pipeline_wants_uses(tracker->pipeline);

    if (!tell && tracker->launches->len == 0)
        return;
    const Process *process = process_resolve(tracker, report->pid);
    if (!process || (!process->launches && !(tell && process->tree)) ||
        (tracker->world.accepts_file &&
         !tracker->world.accepts_file(tracker->world.data, report->path)))
        return;

    for (guint i = 0; process->launches && i < process->launches->len; i++)
        launch_add_use(tracker, process->launches->pdata[i], process, report);
    if (tell && process->tree)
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
    case PRELOAD_REPORT_LOST:
        for (guint i = 0; i < tracker->launches->len; i++)
            observation_mark_incomplete(((Launch *)tracker->launches->pdata[i])->observation);
        break;
    default:
        break;
    }
}

gboolean tracker_is_traced(Tracker *tracker, pid_t pid)
{
    const Process *process = tracker->launches->len > 0 ? process_resolve(tracker, pid) : NULL;

    return process && process->launches;
}
