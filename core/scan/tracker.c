#include <math.h>

#include "scan/private.h"

/* Exit reports can be lost, so each process is checked once in this many cycles anyway. */
#define AUDIT_CYCLES 64
/* Names with no process are remembered for this long, or until there are too many. */
#define PROGRAM_IDLE_S 3600.0
#define MAX_PROGRAMS 8192
/* A desktop moves an app to its scope within this time of its exec, even on a slow disk. */
#define MOVE_S 10.0

static void program_free(Program *program)
{
    g_ref_string_release(program->name);
    g_free(program->skipped_mount);
    g_free(program);
}

static void process_free(Process *process)
{
    g_clear_pointer(&process->launches, g_ptr_array_unref);
    g_clear_pointer(&process->works_for, g_ref_string_release);
    origin_restart(process);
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
    tracker->logins = g_hash_table_new_full(NULL, NULL, NULL, g_free);
    tracker->traced = g_ptr_array_new();
    tracker->launches = g_ptr_array_new();
    tracker->trace_changes = g_array_new(FALSE, FALSE, sizeof(TraceChange));
    pipeline_add_observer(pipeline, (Observer){.event = on_event, .data = tracker});
    return tracker;
}

void tracker_free(Tracker *tracker)
{
    for (guint i = 0; i < tracker->launches->len; i++)
        launch_free(tracker->launches->pdata[i]);
    g_ptr_array_unref(tracker->launches);
    g_ptr_array_unref(tracker->traced);
    g_array_unref(tracker->trace_changes);
    g_queue_clear(&tracker->dead);
    g_hash_table_unref(tracker->processes);
    g_hash_table_unref(tracker->programs);
    g_hash_table_unref(tracker->logins);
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
        process->watched = process->is_followed = FALSE;
        if (!process->app)
            process_remove(tracker, process);
    }
    tracker_forget_names(tracker);
}

/* A name of NULL covers every program, and a process that has none. */
static gboolean is_named(const Program *program, const char *name)
{
    return !name || (program && g_str_equal(program->name, name));
}

void tracker_discard_launches(Tracker *tracker, const char *name, uid_t uid)
{
    for (guint i = tracker->launches->len; i-- > 0;) {
        Launch *launch = tracker->launches->pdata[i];
        if ((uid == EVERY_USER || launch->uid == uid) && is_named(launch->program, name))
            launch_discard(tracker, launch);
    }
}

void tracker_forget_user(Tracker *tracker, const char *name, uid_t uid)
{
    GHashTableIter iter;
    Process *process;
    Program *program;

    tracker_discard_launches(tracker, name, uid);
    g_hash_table_iter_init(&iter, tracker->processes);
    while (g_hash_table_iter_next(&iter, NULL, (gpointer *)&process)) {
        if (process->uid != uid || !is_named(process->program, name))
            continue;
        while (process->launches)
            launch_discard(tracker, process->launches->pdata[0]);
        process_set_program(tracker, process, NULL);
        process->is_detached = TRUE;
        process->tree = 0;
    }
    g_hash_table_iter_init(&iter, tracker->programs);
    while (g_hash_table_iter_next(&iter, NULL, (gpointer *)&program)) {
        if (is_named(program, name) && program->rejected_uid == uid)
            program->rejections = 0;
        if (is_named(program, name) && program->skipped_uid == uid)
            g_clear_pointer(&program->skipped_mount, g_free);
    }
}

void tracker_forget_names(Tracker *tracker)
{
    g_autoptr(GList) programs = g_hash_table_get_values(tracker->programs);

    for (const GList *link = programs; link; link = link->next) {
        if (!catalog_find_app(tracker->pipeline->catalog, ((Program *)link->data)->name))
            forget_program(tracker, link->data);
    }
}

/* ---- Time ---- */

static void flush_trace_changes(Tracker *tracker)
{
    /* A scanner may answer with reports, which can add to the array. */
    while (tracker->trace_changes->len > 0) {
        TraceChange change = g_array_index(tracker->trace_changes, TraceChange, 0);
        g_array_remove_index(tracker->trace_changes, 0);
        tracker->world.trace(tracker->world.data, change.pid, change.on);
    }
}

static gboolean is_ending(const Process *process, double now_s)
{
    for (guint i = 0; i < process->launches->len; i++) {
        if (((Launch *)process->launches->pdata[i])->close_s <= now_s)
            return TRUE;
    }
    return FALSE;
}

/* Before its sample, so that a launcher gets none of that. The list of the traced may shrink. */
static void notice_moves(Tracker *tracker)
{
    double now_s = tracker_now_s(tracker);

    for (guint i = 0; tracker->world.read_place && i < tracker->traced->len; i++) {
        Process *process = tracker->traced->pdata[i];
        if (!process_is_dead(process) && process->sample_s <= now_s &&
            now_s - process->traced_s < MOVE_S) {
            origin_notice_move(tracker, process);
            if (process->origin.by != STARTED_BY_LOGIN)
                launch_find_names_again(tracker, process);
        }
    }
}

/* Returns when the next sample is due. */
static double take_samples(Tracker *tracker)
{
    double now_s = tracker_now_s(tracker);
    double next_s = INFINITY;

    for (guint i = 0; tracker->world.sample && i < tracker->traced->len; i++) {
        Process *process = tracker->traced->pdata[i];
        gboolean is_due = process->sample_s <= now_s || is_ending(process, now_s);
        if (process_is_dead(process) ||
            (is_due && !process->is_followed && !process_verify(tracker, process)))
            continue;
        if (is_due)
            process->sample_s = now_s + process_sample_interval_s(process, now_s);
        next_s = MIN(next_s, process->sample_s);
        if (is_due)
            tracker->world.sample(tracker->world.data, process->pid);
    }
    return next_s;
}

double tracker_poll(Tracker *tracker)
{
    notice_moves(tracker);
    flush_trace_changes(tracker);
    double next_s = take_samples(tracker);

    for (guint i = 0; i < tracker->launches->len;) {
        Launch *launch = tracker->launches->pdata[i];
        if (launch->close_s <= tracker_now_s(tracker)) {
            launch_expire(tracker, launch);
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
        else if (process->is_gone && !process->launches)
            process_end(tracker, process, 0);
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

void tracker_adopt(Tracker *tracker, const char *name)
{
    Program *program = g_hash_table_lookup(tracker->programs, name);

    if (program)
        launch_adopt(tracker, program);
}

void tracker_finish(Tracker *tracker)
{
    for (guint i = 0; i < tracker->launches->len; i++) {
        Launch *launch = tracker->launches->pdata[i];
        launch->end_s = launch->close_s = launch->late_end_s = tracker_now_s(tracker);
    }
    tracker_poll(tracker);
}

guint tracker_open_launches(const Tracker *tracker)
{
    guint count = 0;

    for (guint i = 0; i < tracker->launches->len; i++) {
        const Launch *launch = tracker->launches->pdata[i];
        count += !launch->is_late || launch->living == 0;
    }
    return count;
}

const char *tracker_skipped_mount(const Tracker *tracker, const char *name, uid_t asker)
{
    const Program *program = g_hash_table_lookup(tracker->programs, name);

    return program && (asker == 0 || asker == program->skipped_uid) ? program->skipped_mount : NULL;
}

gint64 tracker_rejected_size(const Tracker *tracker, const char *name, uid_t asker)
{
    const Program *program = g_hash_table_lookup(tracker->programs, name);

    if (!program || program->rejections == 0 || (asker != 0 && asker != program->rejected_uid))
        return -1;
    return (gint64)program->rejected_bytes;
}
