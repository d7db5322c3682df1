#include <math.h>

#include "scan/private.h"

/* Reports of a launch's last uses can trail the report of its exit. */
#define GRACE_S 0.25
/* Each ancestor that is looked up costs a read of /proc, and a user can nest them without end. */
#define MAX_ANCESTORS 32
/* A process counts for the outermost launches around it, and its own. */
#define MAX_ENCLOSING 6

/* A traced process is sampled after `first_s`, and then after each `age_share` of its age, so that
 * little of a short life is missed and a long one costs little. */
typedef struct {
    double first_s, age_share, least_s, most_s;
} Sampling;

/* A helper that lives for a few milliseconds should still be sampled once. */
static const Sampling frequent_sampling = {0.01, 0.4, 0.02, 2};
/* Where every read is reported, samples add little, and would be most of the cost of tracing. */
static const Sampling rare_sampling = {0.25, 3, 0.02, 5};

Process *process_find(const Tracker *tracker, pid_t pid)
{
    return g_hash_table_lookup(tracker->processes, GINT_TO_POINTER(pid));
}

Process *process_new(Tracker *tracker, pid_t pid)
{
    Process *process = g_new0(Process, 1);

    process->pid = pid;
    process->uid = UID_UNKNOWN;
    process->link.data = process;
    process->died_s = NAN;
    process->window_end_s = -INFINITY;
    process->private_until_s = -INFINITY;
    process->origin.by = STARTED_BY_PERSON;
    g_hash_table_insert(tracker->processes, GINT_TO_POINTER(pid), process);
    return process;
}

gboolean process_is_dead(const Process *process)
{
    return !isnan(process->died_s);
}

void process_set_works_for(Process *process, char *program)
{
    g_clear_pointer(&process->works_for, g_ref_string_release);
    process->works_for = g_ref_string_acquire(program);
}

static void inherit_from(Tracker *tracker, Process *process, const Process *parent, double start_s)
{
    if (process->uid == UID_UNKNOWN)
        process->uid = parent->uid;
    if (process->is_detached)
        return;
    process->window_end_s = MAX(process->window_end_s, parent->window_end_s);
    process->follows_refused |= parent->follows_refused;
    if (!process->first_program && parent->place.unit != 0)
        process->place = parent->place;
    if (!process->first_program)
        origin_copy(&process->origin, &parent->origin);
    process->private_until_s = MAX(process->private_until_s, parent->private_until_s);
    if (!process->works_for && parent->works_for)
        process_set_works_for(process, parent->works_for);
    /* A shell gives each job a process group of its own. */
    if (!process->tree && (!process->group || !parent->group || process->group == parent->group))
        process->tree = parent->tree;
    for (guint i = 0; parent->launches && i < MIN(parent->launches->len, MAX_ENCLOSING); i++) {
        Launch *launch = parent->launches->pdata[i];
        if (!launch->is_late && start_s <= launch->end_s)
            process_join(tracker, process, launch);
    }
}

Process *process_resolve(Tracker *tracker, pid_t pid)
{
    Process *lineage[MAX_ANCESTORS];
    guint count = 0;
    Process *known = NULL;
    ProcessInfo info;

    while (pid > 0 && !(known = process_find(tracker, pid)) && count < MAX_ANCESTORS &&
           tracker->world.inspect && tracker->world.inspect(tracker->world.data, pid, &info)) {
        lineage[count] = process_new(tracker, pid);
        lineage[count]->parent = pid = info.parent;
        lineage[count++]->group = info.group;
    }
    while (count-- > 0) {
        if (known && known != lineage[count])
            inherit_from(tracker, lineage[count], known, tracker_now_s(tracker));
        known = lineage[count];
    }
    return known;
}

void process_inherit(Tracker *tracker, Process *process, double start_s)
{
    gboolean wants_trees = pipeline_wants_uses(tracker->pipeline);
    /* Lookups cost, and only launches, trees and apps.never depend on them. */
    gboolean curious = wants_trees || tracker->launches->len > 0 ||
                       tracker->pipeline->config->never[0] || tracker->pipeline->refusals->len > 0;
    ProcessInfo info;

    if ((wants_trees || (curious && !process->parent)) && tracker->world.inspect &&
        tracker->world.inspect(tracker->world.data, process->pid, &info)) {
        process->parent = process->parent ? process->parent : info.parent;
        process->group = info.group;
    }

    const Process *parent = curious ? process_resolve(tracker, process->parent)
                                    : process_find(tracker, process->parent);
    if (parent && parent != process)
        inherit_from(tracker, process, parent, start_s);
}

void process_set_program(Tracker *tracker, Process *process, Program *program)
{
    App *app = g_steal_pointer(&process->app);

    if (process->program)
        g_queue_unlink(&process->program->processes, &process->link);
    process->program = program;
    if (program)
        g_queue_push_head_link(&program->processes, &process->link);
    if (app)
        pipeline_stop(tracker->pipeline, app);
}

void process_identify(Process *process, uid_t uid)
{
    if (process->uid != UID_UNKNOWN)
        return;
    process->uid = uid;
    for (guint i = 0; process->launches && i < process->launches->len; i++) {
        Launch *launch = process->launches->pdata[i];
        if (launch->uid != UID_UNKNOWN || launch->pid != process->pid)
            continue;
        launch->uid = uid;
        if (launch->app)
            app_add_user(launch->app, uid);
    }
    if (process->app)
        app_add_user(process->app, uid);
}

void launch_wind_down(const Tracker *tracker, Launch *launch)
{
    gboolean trailing = tracker->world.trace && (tracker->abilities & PRELOAD_SEES_EXECS);

    launch->close_s = MIN(launch->end_s, tracker_now_s(tracker) + (trailing ? GRACE_S : 0));
}

void process_end(Tracker *tracker, Process *process, guint witness)
{
    if (process_is_dead(process))
        return;
    process->died_s = tracker_now_s(tracker);
    process->exit_witness = witness;
    process_set_program(tracker, process, NULL);
    for (guint i = 0; process->launches && i < process->launches->len; i++) {
        Launch *launch = process->launches->pdata[i];
        if (--launch->living == 0)
            launch_wind_down(tracker, launch);
    }
    g_queue_push_tail(&tracker->dead, GINT_TO_POINTER(process->pid));
}

gboolean process_verify(Tracker *tracker, Process *process)
{
    ProcessInfo info;

    if (process_is_dead(process) || process->is_gone)
        return FALSE;
    if (!tracker->world.inspect || tracker->world.inspect(tracker->world.data, process->pid, &info))
        return TRUE;
    if (process->is_followed && process->launches) {
        process->is_gone = TRUE;
        process_set_program(tracker, process, NULL);
    } else {
        process_end(tracker, process, 0);
    }
    return FALSE;
}

void process_remove(Tracker *tracker, Process *process)
{
    process_set_program(tracker, process, NULL);
    process_leave(tracker, process, NULL);
    g_hash_table_remove(tracker->processes, GINT_TO_POINTER(process->pid));
}

void processes_bury(Tracker *tracker)
{
    while (tracker->dead.length > 0) {
        Process *process =
            process_find(tracker, GPOINTER_TO_INT(g_queue_peek_head(&tracker->dead)));
        if (process && process_is_dead(process)) {
            if (tracker_now_s(tracker) - process->died_s < TOMBSTONE_S)
                return;
            process_remove(tracker, process);
        }
        g_queue_pop_head(&tracker->dead);
    }
}

static void note_trace_change(Tracker *tracker, const Process *process, gboolean on)
{
    TraceChange change = {process->pid, on};

    /* One that has left its launcher goes on being traced, or its first reads would be lost. */
    for (guint i = tracker->trace_changes->len; on && process->is_detached && i-- > 0;) {
        const TraceChange *pending = &g_array_index(tracker->trace_changes, TraceChange, i);
        if (pending->pid == process->pid && !pending->on) {
            g_array_remove_index(tracker->trace_changes, i);
            return;
        }
    }
    if (tracker->world.trace)
        g_array_append_val(tracker->trace_changes, change);
}

static const Sampling *sampling_of(const Process *process)
{
    for (guint i = 0; i < process->launches->len; i++) {
        if (observation_detail(((Launch *)process->launches->pdata[i])->observation) !=
            DETAIL_READS)
            return &frequent_sampling;
    }
    return &rare_sampling;
}

double process_sample_interval_s(const Process *process, double now_s)
{
    const Sampling *sampling = sampling_of(process);

    return CLAMP(sampling->age_share * (now_s - process->traced_s), sampling->least_s,
                 sampling->most_s);
}

void process_join(Tracker *tracker, Process *process, Launch *launch)
{
    double now_s = tracker_now_s(tracker);

    if (!process->launches) {
        process->launches = g_ptr_array_new();
        g_ptr_array_add(tracker->traced, process);
        note_trace_change(tracker, process, TRUE);
    } else if (g_ptr_array_find(process->launches, launch, NULL)) {
        return;
    }
    g_ptr_array_add(process->launches, launch);
    process->traced_s = now_s;
    /* What polling finds has been running for a while already. */
    process->sample_s = now_s;
    if (sampling_of(process) == &rare_sampling || (tracker->abilities & PRELOAD_SEES_EXECS))
        process->sample_s += sampling_of(process)->first_s;
    if (!process_is_dead(process)) {
        launch->living++;
        launch->close_s = launch->end_s;
    }
}

void process_leave(Tracker *tracker, Process *process, const Launch *launch)
{
    if (!process->launches)
        return;
    for (guint i = process->launches->len; i-- > 0;) {
        Launch *joined = process->launches->pdata[i];
        if (launch && joined != launch)
            continue;
        g_ptr_array_remove_index(process->launches, i);
        if (!process_is_dead(process) && --joined->living == 0)
            launch_wind_down(tracker, joined);
    }
    if (process->launches->len > 0)
        return;
    g_clear_pointer(&process->launches, g_ptr_array_unref);
    g_ptr_array_remove_fast(tracker->traced, process);
    note_trace_change(tracker, process, FALSE);
}

void process_withdraw(Tracker *tracker, Process *process, Launch *launch, const char *name)
{
    /* A forked process has prepared for its exec, as a shell does when it opens `< FILE`. */
    evidence_take_back(launch->evidence, name, process->pid == launch->pid ? 0 : process->pid);
    process_leave(tracker, process, launch);
    process->is_detached = TRUE;
}

void process_exclude(Tracker *tracker, Process *process, const char *name)
{
    while (process->launches)
        process_withdraw(tracker, process, process->launches->pdata[0], name);
    process->is_detached = process->is_refused = process->follows_refused = TRUE;
    process->tree = 0;
    process->private_until_s = process->started_s + tracker->pipeline->config->window_s;
}
