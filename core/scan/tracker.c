#include <math.h>
#include <string.h>

#include "scan/private.h"

/* A process is sampled again after this share of its age, so little of a short life is missed. */
#define SAMPLE_SHARE 0.4
#define SAMPLE_MIN_S 0.02
#define SAMPLE_MAX_S 2.0
/* Exit reports can be lost, so each process is checked once in this many cycles anyway. */
#define AUDIT_CYCLES 64
/* Names with no process are remembered for this long, or until there are too many. */
#define PROGRAM_IDLE_S 3600.0
#define MAX_PROGRAMS 8192

static void program_free(Program *program)
{
    g_free(program->name);
    g_free(program);
}

static void process_free(Process *process)
{
    g_clear_pointer(&process->launches, g_ptr_array_unref);
    g_free(process);
}

/* Its processes are left alone until they next exec. */
static void forget_program(Tracker *tracker, Program *program)
{
    for (guint i = tracker->launches->len; i-- > 0;) {
        Launch *launch = tracker->launches->pdata[i];
        if (launch->program == program) {
            launch->app = NULL;
            launch_discard(tracker, launch);
        }
    }
    while (program->processes.head) {
        Process *process = program->processes.head->data;
        process->app = NULL;
        process_set_program(tracker, process, NULL);
    }
    g_hash_table_remove(tracker->programs, program->name);
}

static void on_event(void *data, const struct preload_event *event, uid_t uid)
{
    Tracker *tracker = data;

    if (event->type != PRELOAD_EVENT_FORGET_APP)
        return;
    const App *app = catalog_app(tracker->pipeline->catalog, event->app);
    Program *program = g_hash_table_lookup(tracker->programs, app->name);
    if (program)
        forget_program(tracker, program);
}

Tracker *tracker_new(Pipeline *pipeline, const TrackerWorld *world)
{
    Tracker *tracker = g_new0(Tracker, 1);

    tracker->pipeline = pipeline;
    if (world)
        tracker->world = *world;
    tracker->since_s = pipeline->clock.model_s;
    tracker->programs =
        g_hash_table_new_full(g_str_hash, g_str_equal, NULL, (GDestroyNotify)program_free);
    tracker->processes = g_hash_table_new_full(NULL, NULL, NULL, (GDestroyNotify)process_free);
    tracker->traced = g_ptr_array_new();
    tracker->launches = g_ptr_array_new();
    tracker->trace_changes = g_array_new(FALSE, FALSE, sizeof(TraceChange));
    pipeline_add_tap(pipeline, (Tap){.event = on_event, .data = tracker});
    return tracker;
}

void tracker_free(Tracker *tracker)
{
    for (guint i = 0; i < tracker->launches->len; i++) {
        observation_free(((Launch *)tracker->launches->pdata[i])->observation);
        g_free(tracker->launches->pdata[i]);
    }
    g_ptr_array_unref(tracker->launches);
    g_ptr_array_unref(tracker->traced);
    g_array_unref(tracker->trace_changes);
    g_queue_clear(&tracker->dead);
    g_hash_table_unref(tracker->processes);
    g_hash_table_unref(tracker->programs);
    g_free(tracker);
}

void tracker_set_abilities(Tracker *tracker, guint abilities)
{
    tracker->abilities = abilities;
}

void tracker_start_over(Tracker *tracker)
{
    tracker_finish(tracker);

    g_autoptr(GList) processes = g_hash_table_get_values(tracker->processes);
    tracker->since_s = tracker_now_s(tracker);
    for (const GList *link = processes; link; link = link->next) {
        Process *process = link->data;
        process->watched = FALSE;
        if (!process->app)
            process_remove(tracker, process);
    }
    tracker_forget_names(tracker);
}

void tracker_forget_names(Tracker *tracker)
{
    g_autoptr(GList) programs = g_hash_table_get_values(tracker->programs);

    for (const GList *link = programs; link; link = link->next) {
        if (!catalog_find_app(tracker->pipeline->catalog, ((Program *)link->data)->name))
            forget_program(tracker, link->data);
    }
}

gboolean tracker_accepts_app(const Tracker *tracker, const char *name)
{
    const Config *config = tracker->pipeline->config;

    /* Asking whether it helps must not change the answer. */
    if (g_str_has_suffix(name, "/preloadctl") || g_str_has_suffix(name, "/preload"))
        return FALSE;
    return prefix_accepts(config->exeprefix, name) && !app_list_matches(config->never, name);
}

/* ---- Reports ---- */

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

/* ---- Time ---- */

static void flush_trace_changes(Tracker *tracker)
{
    /* A scanner may answer with reports, which can add to the array. */
    for (guint i = 0; i < tracker->trace_changes->len; i++) {
        TraceChange change = g_array_index(tracker->trace_changes, TraceChange, i);
        tracker->world.trace(tracker->world.data, change.pid, change.on);
    }
    g_array_set_size(tracker->trace_changes, 0);
}

static gboolean is_ending(const Process *process, double now_s)
{
    for (guint i = 0; i < process->launches->len; i++) {
        if (((Launch *)process->launches->pdata[i])->close_s <= now_s)
            return TRUE;
    }
    return FALSE;
}

/* Returns when the next sample is due. */
static double take_samples(Tracker *tracker)
{
    double now_s = tracker_now_s(tracker);
    double next_s = INFINITY;

    for (guint i = 0; tracker->world.sample && i < tracker->traced->len; i++) {
        Process *process = tracker->traced->pdata[i];
        gboolean due = process->sample_s <= now_s || is_ending(process, now_s);
        if (process_is_dead(process) || (due && !process_verify(tracker, process)))
            continue;
        if (due)
            process->sample_s = now_s + CLAMP(SAMPLE_SHARE * (now_s - process->traced_s),
                                              SAMPLE_MIN_S, SAMPLE_MAX_S);
        next_s = MIN(next_s, process->sample_s);
        if (due)
            tracker->world.sample(tracker->world.data, process->pid);
    }
    return next_s;
}

double tracker_poll(Tracker *tracker)
{
    flush_trace_changes(tracker);
    double next_s = take_samples(tracker);

    for (guint i = 0; i < tracker->launches->len;) {
        Launch *launch = tracker->launches->pdata[i];
        if (launch->close_s <= tracker_now_s(tracker)) {
            launch_close(tracker, launch);
        } else {
            next_s = MIN(next_s, launch->close_s);
            i++;
        }
    }
    processes_bury(tracker);
    flush_trace_changes(tracker);
    return tracker->launches->len > 0 ? next_s : INFINITY;
}

static gboolean program_is_idle(gpointer name, gpointer value, gpointer data)
{
    const Tracker *tracker = data;
    const Program *program = value;

    return !program->processes.head && program->open_launches == 0 &&
           (tracker_now_s(tracker) - program->seen_s > PROGRAM_IDLE_S ||
            g_hash_table_size(tracker->programs) > MAX_PROGRAMS);
}

void tracker_cycle(Tracker *tracker)
{
    g_autoptr(GPtrArray) strangers = g_ptr_array_new();
    GHashTableIter iter;
    Process *process;

    tracker->cycles++;
    g_hash_table_iter_init(&iter, tracker->processes);
    while (tracker->world.inspect && g_hash_table_iter_next(&iter, NULL, (gpointer *)&process)) {
        if (!process->watched && !process->program && !process->launches &&
            !process_is_dead(process))
            g_ptr_array_add(strangers, process);
        else if (!process->watched || (process->pid + tracker->cycles) % AUDIT_CYCLES == 0)
            process_verify(tracker, process);
    }
    for (guint i = 0; i < strangers->len; i++)
        process_remove(tracker, strangers->pdata[i]);
    if (tracker->cycles % AUDIT_CYCLES == 0 || g_hash_table_size(tracker->programs) > MAX_PROGRAMS)
        g_hash_table_foreach_remove(tracker->programs, program_is_idle, tracker);
}

void tracker_preview(Tracker *tracker)
{
    for (guint i = 0; i < tracker->launches->len; i++)
        launch_preview(tracker, tracker->launches->pdata[i]);
}

void tracker_finish(Tracker *tracker)
{
    for (guint i = 0; i < tracker->launches->len; i++) {
        Launch *launch = tracker->launches->pdata[i];
        launch->end_s = launch->close_s = tracker_now_s(tracker);
    }
    tracker_poll(tracker);
}

guint tracker_open_launches(const Tracker *tracker)
{
    return tracker->launches->len;
}

gint64 tracker_rejected_size(const Tracker *tracker, const char *name, uid_t asker)
{
    const Program *program = g_hash_table_lookup(tracker->programs, name);

    if (!program || program->rejections == 0 || (asker != 0 && asker != program->rejected_uid))
        return -1;
    return (gint64)program->rejected_bytes;
}
