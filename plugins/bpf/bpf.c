/* bpf: execs, forks and exits, and the exact ranges, names and directories that a launch uses. */
#include "probes.h"
#include "tracee.h"

#include <errno.h>
#include <signal.h>

/* About a millisecond's work, so that the rest of the daemon gets its turn. */
#define EVENTS_PER_TURN 256
/* More than the default buffer holds. */
#define EVENTS_PER_SAMPLE 65536
/* The hook for names takes too long to attach to catch the start of a warm launch. So it stays on
 * after one, as the next is likely to be traced too, unless the machine gets busy. */
#define LINGER_US (60 * G_TIME_SPAN_SECOND)
/* Some 10 ms of other processes' time. */
#define MAX_STRAY_CALLS 50000

typedef struct {
    const struct preload_host *host;
    HostFs *hostfs;
    Context context;
    Probes *probes;
    GHashTable *tracees;  /* pid -> Tracee, for those that the kernel may be tracing */
    GHashTable *traced;   /* the pids that the host has asked for */
    GHashTable *reported; /* the pids whose exit it expects */
    GHashTable *heard;    /* the pids of this turn's events */
    Tracee *latest;
    gboolean may_have_missed_exits;
    gint64 linger_until_us;
    guint stray_calls;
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
    probes_watch_names(self->probes, g_hash_table_size(self->traced) > 0 ||
                                         (self->stray_calls < MAX_STRAY_CALLS &&
                                          g_get_monotonic_time() < self->linger_until_us));
}

static void linger(Bpf *self)
{
    self->linger_until_us = g_get_monotonic_time() + LINGER_US;
    self->stray_calls = 0;
}

/* Held ranges go out before another process's events, to keep the order of first use. */
static void turn_to(Bpf *self, Tracee *tracee)
{
    if (self->latest && self->latest != tracee)
        tracee_flush(self->latest);
    self->latest = tracee;
}

static Tracee *add_tracee(Bpf *self, pid_t pid, const Tracee *parent)
{
    Tracee *tracee = tracee_new(&self->context, pid, parent);

    g_hash_table_insert(self->tracees, GINT_TO_POINTER(pid), tracee);
    return tracee;
}

static void handle_fork(Bpf *self, pid_t pid, pid_t parent)
{
    turn_to(self, NULL);
    add_tracee(self, pid, g_hash_table_lookup(self->tracees, GINT_TO_POINTER(parent)));
    if (!self->host->is_traced(self->host, parent))
        return;
    g_hash_table_add(self->reported, GINT_TO_POINTER(pid));
    report_process(self, PRELOAD_REPORT_FORK, pid, parent);
}

static void handle_exit(Bpf *self, pid_t pid)
{
    turn_to(self, NULL);
    g_hash_table_remove(self->tracees, GINT_TO_POINTER(pid));
    g_hash_table_remove(self->heard, GINT_TO_POINTER(pid));
    if (g_hash_table_remove(self->reported, GINT_TO_POINTER(pid)) ||
        g_hash_table_contains(self->traced, GINT_TO_POINTER(pid)))
        report_process(self, PRELOAD_REPORT_EXIT, pid, 0);
}

static void handle(void *data, const struct event *event, gsize size)
{
    Bpf *self = data;
    gpointer key = GINT_TO_POINTER(event->pid);

    if (event->type == EVENT_BUSY) {
        self->stray_calls += STRAY_CALLS_PER_EVENT;
        update_names_hook(self);
        return;
    }
    g_hash_table_add(self->heard, key);
    if (event->type == EVENT_FORK) {
        handle_fork(self, event->pid, event->process.parent);
        return;
    }
    if (event->type == EVENT_EXIT) {
        handle_exit(self, event->pid);
        return;
    }

    Tracee *tracee = g_hash_table_lookup(self->tracees, key);
    if (!tracee && (event->type == EVENT_EXEC || self->host->is_traced(self->host, event->pid)))
        tracee = add_tracee(self, event->pid, NULL);
    turn_to(self, tracee);
    if (!tracee || (event->type > EVENT_ARGUMENTS && !tracee_is_executing(tracee) &&
                    !self->host->is_traced(self->host, event->pid)))
        return;
    if (tracee_handle(tracee, event, size))
        g_hash_table_add(self->reported, key);
}

/* The kernel's list of files sent goes with its entry, so ours must go at the same time. */
static void stop_tracing(Bpf *self, pid_t pid)
{
    probes_trace(self->probes, pid, FALSE);
    g_hash_table_remove(self->tracees, GINT_TO_POINTER(pid));
}

/* The kernel traces a new program unasked. By now the host has said whether it wants that. */
static gboolean review(gpointer key, gpointer value, gpointer data)
{
    Bpf *self = data;
    const Tracee *tracee = g_hash_table_lookup(self->tracees, key);
    pid_t pid = GPOINTER_TO_INT(key);

    if ((tracee && tracee_is_executing(tracee)) || self->host->is_traced(self->host, pid))
        return TRUE;
    if (!tracee || !probes_has_later_exec(self->probes, pid, tracee_stamp(tracee)))
        stop_tracing(self, pid);
    return TRUE;
}

static int consume(Bpf *self, guint max_events)
{
    hostfs_refresh(self->hostfs);
    probes_consume(self->probes, max_events);
    turn_to(self, NULL);
    g_hash_table_foreach_remove(self->heard, review, self);
    if (probes_take_loss(self->probes)) {
        self->may_have_missed_exits = TRUE;
        report_process(self, PRELOAD_REPORT_LOST, 0, 0);
    }
    return PRELOAD_OK;
}

static int on_readable(void *data, int fd)
{
    return consume(data, EVENTS_PER_TURN);
}

static int sample(void *data, int32_t pid)
{
    return consume(data, EVENTS_PER_SAMPLE);
}

static void bury_dead(Bpf *self, GHashTable *processes)
{
    g_autoptr(GList) keys = g_hash_table_get_keys(processes);

    for (const GList *key = keys; key; key = key->next) {
        if (kill(GPOINTER_TO_INT(key->data), 0) < 0 && errno == ESRCH)
            handle_exit(self, GPOINTER_TO_INT(key->data));
    }
}

static int scan(void *data)
{
    Bpf *self = data;

    update_names_hook(self);
    if (self->may_have_missed_exits) {
        self->may_have_missed_exits = FALSE;
        consume(self, EVENTS_PER_SAMPLE);
        bury_dead(self, self->reported);
        bury_dead(self, self->tracees);
    }
    return PRELOAD_OK;
}

static int trace(void *data, int32_t pid, bool on)
{
    Bpf *self = data;

    if (on) {
        g_hash_table_add(self->traced, GINT_TO_POINTER(pid));
        update_names_hook(self);
        if (!probes_trace(self->probes, pid, TRUE))
            self->host->log(self->host, PRELOAD_LOG_INFO, "too many processes to trace them all");
    } else if (g_hash_table_remove(self->traced, GINT_TO_POINTER(pid))) {
        stop_tracing(self, pid);
        linger(self);
    }
    return PRELOAD_OK;
}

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
    g_hash_table_unref(self->heard);
    probes_free(self->probes);
    hostfs_free(self->hostfs);
    g_free(self);
}

static int create(const struct preload_host *host, void **instance)
{
    g_autofree Bpf *self = g_new0(Bpf, 1);
    g_autofree char *cause = NULL;

    self->host = host;
    self->probes = probes_new((guint)host->option_number(host, "buffer"),
                              (guint)host->option_number(host, "burst"), handle, self, &cause);
    if (!self->probes)
        return host->fail(host, PRELOAD_UNAVAILABLE, "%s", cause);
    if (!probes_see_ranges(self->probes))
        host->log(host, PRELOAD_LOG_NOTICE, "exact ranges need Linux 6.12; going on without them");

    self->hostfs = hostfs_new(host->option_text(host, "system.procroot"));
    self->context = (Context){host, self->hostfs, !probes_see_ranges(self->probes)};
    self->tracees = g_hash_table_new_full(NULL, NULL, NULL, (GDestroyNotify)tracee_free);
    self->traced = g_hash_table_new(NULL, NULL);
    self->reported = g_hash_table_new(NULL, NULL);
    self->heard = g_hash_table_new(NULL, NULL);
    linger(self);
    host->watch_fd(host, probes_fd(self->probes), on_readable);
    *instance = g_steal_pointer(&self);
    return PRELOAD_OK;
}

static const struct preload_option options[] = {
    {"buffer", PRELOAD_OPTION_SIZE, "2097152", 1 << 16, 1 << 28, NULL,
     "Bytes of events that the kernel holds for us, rounded up to a power of two."},
    {"burst", PRELOAD_OPTION_INT, "32", 0, 1000000, NULL,
     "Starts of one program in 2 seconds after which the kernel drops the rest; 0 for no limit."},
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
