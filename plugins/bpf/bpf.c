/* bpf: execs, forks and exits, and the exact ranges, names and directories that a launch uses. */
#include "alarm.h"
#include "linger.h"
#include "probes.h"
#include "repeats.h"
#include "tracee.h"

#include <errno.h>
#include <signal.h>
#include <unistd.h>

/* About a millisecond's work, so that the rest of the daemon gets its turn. */
#define EVENTS_PER_TURN 2048
/* While events keep coming, those that are not urgent are handled in batches this far apart. */
#define BATCH_US (20 * G_TIME_SPAN_MILLISECOND)
/* The hook for names is sure to stay on for this long after a traced process has used a new file.
 */
#define LOADING_US (5 * G_TIME_SPAN_SECOND)
/* After that, it may cost other processes this many calls, which is some 10 ms of their time. */
#define MAX_STRAY_CALLS 50000

typedef struct {
    const struct preload_host *host;
    HostFs *hostfs;
    TaskQueue *tasks;
    Context context;
    Probes *probes;
    Alarm next_turn;
    GHashTable *tracees;  /* pid -> Tracee, for those that the kernel may be tracing */
    GHashTable *traced;   /* pid that the host has asked for -> whether we told the kernel */
    GHashTable *reported; /* the pids whose exit the host expects */
    GHashTable *cut_off; /* the pids whose tracing we stopped after an exec that we had not heard */
    GHashTable *heard;   /* the pids of this turn's events */
    GHashTable *ended;   /* the pids that ended in this turn */
    Tracee *latest;
    pid_t latest_user; /* its pid, if its uses are known to be wanted; otherwise 0 */
    gboolean may_have_missed_exits, saw_new_file;
    gboolean is_behind_loss; /* some events from before a loss have yet to be handled */
    Linger names_linger;
    gint64 loading_until_us;
} Bpf;

static void report_process(Bpf *self, enum preload_report_type type, pid_t pid, pid_t parent)
{
    struct preload_report report = {
        .struct_size = sizeof report,
        .type = type,
        .pid = pid,
        .parent_pid = parent,
        .uid = (uint32_t)-1,
    };

    self->host->report(self->host, &report);
}

static void update_names_hook(Bpf *self)
{
    gint64 now_us = g_get_monotonic_time();
    gboolean is_tracing = g_hash_table_size(self->traced) > 0;

    if (self->saw_new_file) {
        self->saw_new_file = FALSE;
        self->loading_until_us = now_us + LOADING_US;
        linger_restart(&self->names_linger, now_us);
    }
    /* Where opens stand in for ranges, nothing else would tell that a process is loading again. */
    gboolean is_needed =
        is_tracing && (now_us < self->loading_until_us || self->context.reports_opens);
    probes_watch_names(self->probes, is_needed || linger_is_on(&self->names_linger, now_us));
}

/* ---- Events ---- */

/* Held ranges go out before another process's events, to keep the order of first use. */
static void switch_tracee(Bpf *self, Tracee *tracee)
{
    if (self->latest && self->latest != tracee)
        tracee_flush(self->latest);
    self->latest = tracee;
    self->latest_user = 0;
}

static Tracee *add_tracee(Bpf *self, pid_t pid, const Tracee *parent)
{
    Tracee *tracee = tracee_new(&self->context, pid, parent);

    g_hash_table_insert(self->tracees, GINT_TO_POINTER(pid), tracee);
    return tracee;
}

static void handle_fork(Bpf *self, pid_t pid, pid_t parent)
{
    switch_tracee(self, NULL);
    g_hash_table_add(self->heard, GINT_TO_POINTER(pid));
    add_tracee(self, pid, g_hash_table_lookup(self->tracees, GINT_TO_POINTER(parent)));
    if (!self->host->is_traced(self->host, parent))
        return;
    g_hash_table_add(self->reported, GINT_TO_POINTER(pid));
    report_process(self, PRELOAD_REPORT_FORK, pid, parent);
}

static void handle_exit(Bpf *self, pid_t pid)
{
    switch_tracee(self, NULL);
    g_hash_table_remove(self->tracees, GINT_TO_POINTER(pid));
    g_hash_table_remove(self->cut_off, GINT_TO_POINTER(pid));
    g_hash_table_remove(self->heard, GINT_TO_POINTER(pid));
    g_hash_table_add(self->ended, GINT_TO_POINTER(pid));
    if (g_hash_table_remove(self->reported, GINT_TO_POINTER(pid)) ||
        g_hash_table_contains(self->traced, GINT_TO_POINTER(pid)))
        report_process(self, PRELOAD_REPORT_EXIT, pid, 0);
}

/* The process that an event is about, or NULL if the event is of no interest. */
static Tracee *find_tracee(Bpf *self, const struct event *event)
{
    gpointer key = GINT_TO_POINTER(event->pid);
    gboolean is_use = event->type > EVENT_ARGUMENTS;

    /* Most events are further uses by the process of the event before. */
    if (is_use && event->pid == self->latest_user)
        return self->latest;

    Tracee *tracee = g_hash_table_lookup(self->tracees, key);
    g_hash_table_add(self->heard, key);
    if (!tracee && (event->type == EVENT_EXEC || self->host->is_traced(self->host, event->pid)))
        tracee = add_tracee(self, event->pid, NULL);
    switch_tracee(self, tracee);
    if (!tracee || !is_use)
        return tracee;
    if (!tracee_is_executing(tracee) && !self->host->is_traced(self->host, event->pid))
        return NULL;
    self->latest_user = event->pid;
    return tracee;
}

/* A task. */
static void handle_event(void *owner, pid_t pid, const void *data, gsize size)
{
    Bpf *self = owner;
    const struct event *event = data;

    if (event->type == EVENT_FORK) {
        handle_fork(self, event->pid, event->process.parent);
        return;
    }
    if (event->type == EVENT_EXIT) {
        handle_exit(self, event->pid);
        return;
    }

    Tracee *tracee = find_tracee(self, event);
    if (!tracee)
        return;
    if (event->type == EVENT_FILE && !tracee_is_executing(tracee))
        self->saw_new_file = TRUE;
    if (!tracee_handle(tracee, event, size))
        return;
    g_hash_table_add(self->reported, GINT_TO_POINTER(event->pid));
    /* This launch may have begun before the loss, but the host has only now heard of it. */
    if (self->is_behind_loss)
        report_process(self, PRELOAD_REPORT_LOST, 0, 0);
}

static void queue_event(Bpf *self, const struct event *event, gsize size)
{
    if (event->type == EVENT_BUSY) {
        self->names_linger.stray_events += STRAY_CALLS_PER_EVENT;
    } else if (event->type == EVENT_FORK) {
        /* Whether a child is traced depends on what its parent has been reported as. */
        task_queue_run(self->tasks, event->process.parent, handle_event, event, size);
        task_queue_inherit(self->tasks, event->pid, event->process.parent);
    } else {
        task_queue_run(self->tasks, event->pid, handle_event, event, size);
    }
}

/* Of the last exec that we have heard since the kernel began to trace the process, or 0. */
static guint32 known_stamp(const Bpf *self, pid_t pid)
{
    const Tracee *tracee = g_hash_table_lookup(self->tracees, GINT_TO_POINTER(pid));

    return tracee ? tracee_stamp(tracee) : 0;
}

/* The kernel's list of files sent goes with its entry, so ours must go at the same time. */
static void stop_tracing(Bpf *self, pid_t pid)
{
    if (probes_untrace(self->probes, pid) > known_stamp(self, pid))
        g_hash_table_add(self->cut_off, GINT_TO_POINTER(pid));
    g_hash_table_remove(self->tracees, GINT_TO_POINTER(pid));
}

/* The kernel traces a new program unasked. By now the host has said whether it wants that. */
static gboolean review(gpointer key, gpointer value, gpointer data)
{
    Bpf *self = data;
    const Tracee *tracee = g_hash_table_lookup(self->tracees, key);
    pid_t pid = GPOINTER_TO_INT(key);

    if ((tracee && tracee_is_executing(tracee)) || task_queue_holds(self->tasks, pid) ||
        self->host->is_traced(self->host, pid))
        return TRUE;
    if (!probes_has_later_exec(self->probes, pid, known_stamp(self, pid)))
        stop_tracing(self, pid);
    return TRUE;
}

/* ---- Turns ---- */

static void begin_turn(Bpf *self)
{
    GHashTableIter iterator;
    Tracee *tracee = NULL;

    hostfs_refresh(self->hostfs);
    g_hash_table_remove_all(self->ended);
    gboolean kernel_lost = probes_take_loss(self->probes);
    if (!task_queue_take_loss(self->tasks) && !kernel_lost)
        return;

    self->may_have_missed_exits = self->is_behind_loss = TRUE;
    self->context.reports_opens = TRUE;
    g_hash_table_iter_init(&iterator, self->tracees);
    while (g_hash_table_iter_next(&iterator, NULL, (gpointer *)&tracee))
        tracee_report_opens(tracee);
    report_process(self, PRELOAD_REPORT_LOST, 0, 0);
}

/* The mounts are settled once every event from before they were read has been handled. Some of
 * those may still be in the kernel's buffer. */
static void settle_mounts(Bpf *self)
{
    GPtrArray *mounts = self->hostfs->table->mounts;

    if (mounts == self->context.settled_mounts || backlog_collect(probes_backlog(self->probes)))
        return;
    g_ptr_array_unref(self->context.settled_mounts);
    self->context.settled_mounts = g_ptr_array_ref(mounts);
}

static void end_turn(Bpf *self)
{
    switch_tracee(self, NULL);
    g_hash_table_foreach_remove(self->heard, review, self);
    if (task_queue_is_empty(self->tasks) && backlog_length(probes_backlog(self->probes)) == 0) {
        self->is_behind_loss = FALSE;
        settle_mounts(self);
    }
    update_names_hook(self);
}

/* Handles events up to the limit, but none that arrive meanwhile. Sets the time of the next turn.
 */
static int take_turn(Bpf *self, guint max_events)
{
    Backlog *backlog = probes_backlog(self->probes);
    gboolean has_events = backlog_collect(backlog);
    guint count = 0;

    if (has_events) {
        const struct event *event = NULL;
        gsize size = 0;
        max_events = MIN(max_events, backlog_length(backlog));
        begin_turn(self);
        for (; count < max_events && (event = backlog_next(backlog, &size)); count++)
            queue_event(self, event, size);
        end_turn(self);
    }

    gint64 next_us = g_get_monotonic_time() + BATCH_US;
    if (backlog_length(backlog) > 0) {
        next_us = ALARM_AT_ONCE;
    } else if (!has_events || g_hash_table_size(self->tracees) == 0) {
        /* An event that came just before this call has sent no wake-up. */
        probes_want_wakeup(self->probes);
        if (!backlog_collect(backlog))
            next_us = ALARM_NEVER;
    }
    alarm_set(&self->next_turn, next_us);
    return PRELOAD_OK;
}

static int on_wakeup(void *data, int fd)
{
    Bpf *self = data;

    probes_clear_wakeups(self->probes);
    return take_turn(self, EVENTS_PER_TURN);
}

static int on_alarm(void *data, int fd)
{
    return take_turn(data, EVENTS_PER_TURN);
}

static int on_tasks_ready(void *data, int fd)
{
    Bpf *self = data;

    begin_turn(self);
    task_queue_resume(self->tasks);
    end_turn(self);
    return PRELOAD_OK;
}

static int sample(void *data, int32_t pid)
{
    Bpf *self = data;

    take_turn(self, G_MAXUINT);
    if (task_queue_holds(self->tasks, pid)) {
        task_queue_finish_unblocked(self->tasks);
        end_turn(self);
    }
    return PRELOAD_OK;
}

static void end_missing_processes(Bpf *self, GHashTable *processes)
{
    g_autoptr(GList) keys = g_hash_table_get_keys(processes);

    for (const GList *key = keys; key; key = key->next) {
        pid_t pid = GPOINTER_TO_INT(key->data);
        if (!task_queue_holds(self->tasks, pid) && kill(pid, 0) < 0 && errno == ESRCH)
            handle_exit(self, pid);
    }
}

static int scan(void *data)
{
    Bpf *self = data;

    take_turn(self, G_MAXUINT);
    if (self->may_have_missed_exits) {
        self->may_have_missed_exits = FALSE;
        end_missing_processes(self, self->reported);
        end_missing_processes(self, self->tracees);
        end_missing_processes(self, self->cut_off);
    } else if (g_hash_table_size(self->tracees) == 0 && self->next_turn.due_us == ALARM_NEVER) {
        self->context.reports_opens = !probes_see_ranges(self->probes);
    }
    update_names_hook(self);
    return PRELOAD_OK;
}

static void trace_on(Bpf *self, pid_t pid)
{
    gpointer key = GINT_TO_POINTER(pid);
    const Tracee *tracee = g_hash_table_lookup(self->tracees, key);
    gboolean must_tell_kernel =
        g_hash_table_remove(self->cut_off, key) ||
        (tracee ? !tracee_was_traced_unasked(tracee) : !g_hash_table_contains(self->ended, key));

    g_hash_table_insert(self->traced, key, GINT_TO_POINTER(must_tell_kernel));
    self->saw_new_file = TRUE;
    update_names_hook(self);
    if (must_tell_kernel && !probes_trace(self->probes, pid))
        self->host->log(self->host, PRELOAD_LOG_INFO, "too many processes to trace them all");
    if (must_tell_kernel && tracee)
        report_process(self, PRELOAD_REPORT_LATE, pid, 0);
}

static int trace(void *data, int32_t pid, bool on)
{
    Bpf *self = data;
    gpointer key = GINT_TO_POINTER(pid);
    gpointer told_kernel = NULL;

    if (on) {
        trace_on(self, pid);
    } else if (g_hash_table_steal_extended(self->traced, key, NULL, &told_kernel)) {
        if (told_kernel || g_hash_table_contains(self->tracees, key))
            stop_tracing(self, pid);
        linger_restart(&self->names_linger, g_get_monotonic_time());
    }
    return PRELOAD_OK;
}

/* ---- The plugin ---- */

static uint32_t abilities(void *data)
{
    const Bpf *self = data;

    uint32_t always = PRELOAD_SEES_EXECS | PRELOAD_SEES_EXITS;

    if (probes_see_ranges(self->probes))
        return always | PRELOAD_SEES_READS;
    return always | (probes_see_names(self->probes) ? PRELOAD_SEES_OPENS : 0);
}

static void destroy(void *data)
{
    Bpf *self = data;

    g_hash_table_unref(self->tracees);
    g_hash_table_unref(self->traced);
    g_hash_table_unref(self->reported);
    g_hash_table_unref(self->cut_off);
    g_hash_table_unref(self->heard);
    g_hash_table_unref(self->ended);
    close(self->next_turn.fd);
    task_queue_free(self->tasks);
    probes_free(self->probes);
    g_ptr_array_unref(self->context.settled_mounts);
    hostfs_free(self->hostfs);
    g_free(self);
}

static int create(const struct preload_host *host, void **instance)
{
    g_autofree Bpf *self = g_new0(Bpf, 1);
    g_autofree char *cause = NULL;
    ProbesSettings settings = {
        .buffer_bytes = (guint)host->option_number(host, "buffer"),
        .burst = (guint)host->option_number(host, "burst"),
        .copies = (guint)host->option_number(host, "copies"),
    };

    self->host = host;
    self->probes = probes_new(&settings, &cause);
    if (!self->probes)
        return host->fail(host, PRELOAD_UNAVAILABLE, "%s", cause);
    if (!probes_see_ranges(self->probes))
        host->log(host, PRELOAD_LOG_NOTICE,
                  "exact ranges need Linux 6.12, or a kernel that can hook functions; going on "
                  "without them");

    self->hostfs = hostfs_new(host->option_text(host, "system.procroot"));
    self->hostfs->tasks = self->tasks = task_queue_new(self);
    self->next_turn = alarm_open();
    self->context = (Context){host, self->hostfs, !probes_see_ranges(self->probes),
                              g_ptr_array_ref(self->hostfs->table->mounts)};
    self->tracees = g_hash_table_new_full(NULL, NULL, NULL, (GDestroyNotify)tracee_free);
    self->traced = g_hash_table_new(NULL, NULL);
    self->reported = g_hash_table_new(NULL, NULL);
    self->cut_off = g_hash_table_new(NULL, NULL);
    self->heard = g_hash_table_new(NULL, NULL);
    self->ended = g_hash_table_new(NULL, NULL);
    self->names_linger.max_stray_events = MAX_STRAY_CALLS;
    linger_restart(&self->names_linger, g_get_monotonic_time());
    host->watch_fd(host, probes_wakeup_fd(self->probes), on_wakeup);
    host->watch_fd(host, self->next_turn.fd, on_alarm);
    host->watch_fd(host, task_queue_fd(self->tasks), on_tasks_ready);
    *instance = g_steal_pointer(&self);
    return PRELOAD_OK;
}

static const struct preload_option options[] = {
    {"buffer", PRELOAD_OPTION_SIZE, "2097152", 1 << 16, 1 << 28, NULL,
     "Bytes of events that the kernel holds for us, rounded up to a power of two."},
    BURST_OPTION,
    {"copies", PRELOAD_OPTION_INT, "0", 0, MAX_HOOK_COPIES, NULL,
     "Copies of each hook, for kernels that preempt hooks; 0 chooses by the kernel's version."},
    {NULL},
};

static const struct preload_scanner scanner = {
    .struct_size = sizeof scanner,
    .abilities = abilities,
    .scan = scan,
    .trace = trace,
    .sample = sample,
};

static const struct preload_plugin plugin = {
    .struct_size = sizeof plugin,
    .abi_version = PRELOAD_ABI_VERSION,
    .name = "bpf",
    .kind = PRELOAD_SCANNER,
    .options = options,
    .option_size = sizeof *options,
    .vtable = &scanner,
    .create = create,
    .destroy = destroy,
    .summary = "Traces the exact ranges, names and directories that a launch uses",
};

PRELOAD_PLUGIN(plugin)
