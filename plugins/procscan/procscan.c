/* procscan: the processes in /proc, the files that they map, and the pages that they touched. */
#include "appname.h"
#include "identity.h"
#include "pids.h"
#include "touched-pages.h"
#include "usage.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

typedef struct {
    pid_t pid, parent;
    uid_t uid;
    guint64 start_ticks, image;
    double started_s; /* since boot; for a later exec, the scan before it */
    char *app;        /* a GRefString; NULL if it cannot be named */
    gboolean is_reported;
} Process;

typedef struct {
    const struct preload_host *host;
    HostFs *hostfs;
    PidTracker *pids;
    GHashTable *processes; /* the set of Process, by pid */
    TaskQueue *tasks;
    GArray *found;       /* the pids that have a new app, which is yet to be announced */
    GHashTable *sampled; /* traced pid -> its CPU time at its last sample, as a guint64 */
    GHashTable *naming;  /* pid -> its image when a task that is still waiting began to name it */
    double scanned_s;
} Procscan;

static void process_free(gpointer data)
{
    Process *process = data;

    g_clear_pointer(&process->app, g_ref_string_release);
    g_free(process);
}

static double since_boot_s(void)
{
    struct timespec now;

    clock_gettime(CLOCK_BOOTTIME, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void report(Procscan *self, Process *process, enum preload_report_type type)
{
    struct preload_report report = {
        .struct_size = sizeof report,
        .type = type,
        .pid = process->pid,
        .parent_pid = process->parent,
        .uid = process->uid,
        .age_s = MAX(0, since_boot_s() - process->started_s),
        .path = process->app,
    };

    /* A new launch needs a sample of its own. */
    g_hash_table_remove(self->sampled, GINT_TO_POINTER(process->pid));
    process->is_reported = TRUE;
    self->host->report(self->host, &report);
}

static void drop(Procscan *self, Process *process)
{
    if (process->is_reported)
        report(self, process, PRELOAD_REPORT_EXIT);
    g_hash_table_remove(self->processes, process);
}

/* A task, which notes the process if it runs another app than was known. Its data is the time of
 * the scan before. */
static void examine(void *owner, pid_t pid, const void *data, gsize size)
{
    Procscan *self = owner;
    double previous_scan_s = *(const double *)data;
    g_autoptr(View) view = view_new(self->hostfs, pid);
    Process *process = g_hash_table_lookup(self->processes, &pid);
    ProcStat status;
    gboolean is_alive = procfs_read_stat(view_directory(view), &status) && !status.ended;
    g_autofree guint64 *first_image = NULL;

    g_hash_table_steal_extended(self->naming, GINT_TO_POINTER(pid), NULL, (gpointer *)&first_image);
    if (process && (!is_alive || status.start_ticks != process->start_ticks))
        drop(self, g_steal_pointer(&process));
    if (is_alive && status.is_kernel_thread)
        pid_tracker_ignore(self->pids, pid);
    if (!is_alive || !status.has_arguments || (process && process->image == status.image))
        return;
    /* The arguments that were read are those of its last program. The next scan looks again. */
    if (first_image && *first_image != status.image)
        return;

    pid_t parent = 0;
    uid_t uid = identity_read_uid(view, &parent);
    g_autofree char *app = identity_read(view, &status, uid);
    if (task_queue_will_retry(self->tasks)) {
        g_hash_table_insert(self->naming, GINT_TO_POINTER(pid),
                            g_memdup2(&status.image, sizeof status.image));
        return;
    }

    if (process) {
        process->started_s = previous_scan_s;
    } else {
        process = g_new0(Process, 1);
        process->pid = pid;
        process->start_ticks = status.start_ticks;
        /* The kernel rounds down to a tick, but a process is younger than a scan that missed it. */
        process->started_s =
            MAX((double)status.start_ticks / (double)sysconf(_SC_CLK_TCK), previous_scan_s);
        g_hash_table_add(self->processes, process);
    }
    process->image = status.image;
    process->uid = uid;
    process->parent = parent;
    if (g_strcmp0(app, process->app) == 0)
        return;
    g_clear_pointer(&process->app, g_ref_string_release);
    process->app = app ? g_ref_string_new_intern(app) : NULL;
    g_array_append_val(self->found, pid);
}

static int compare_starts(gconstpointer a, gconstpointer b)
{
    const Process *first = *(Process *const *)a;
    const Process *second = *(Process *const *)b;

    if (first->start_ticks != second->start_ticks)
        return first->start_ticks < second->start_ticks ? -1 : 1;
    return first->pid - second->pid;
}

static void announce(Procscan *self, Process *process)
{
    const struct preload_host *host = self->host;

    if (process->app &&
        (host->accepts_app(host, process->app) || host->is_traced(host, process->pid))) {
        report(self, process, PRELOAD_REPORT_FOUND);
    } else if (process->is_reported) {
        report(self, process, PRELOAD_REPORT_EXIT);
        process->is_reported = FALSE;
    }
}

/* Parents go before their children. */
static void announce_found(Procscan *self)
{
    g_autoptr(GPtrArray) found = g_ptr_array_new();

    for (guint i = 0; i < self->found->len; i++) {
        Process *process =
            g_hash_table_lookup(self->processes, &g_array_index(self->found, pid_t, i));
        if (process)
            g_ptr_array_add(found, process);
    }
    g_array_set_size(self->found, 0);
    g_ptr_array_sort(found, compare_starts);
    for (guint i = 0; i < found->len; i++)
        announce(self, g_ptr_array_index(found, i));
}

static int on_tasks_ready(void *data, int fd)
{
    Procscan *self = data;

    task_queue_resume(self->tasks);
    announce_found(self);
    return PRELOAD_OK;
}

static int scan(void *data)
{
    Procscan *self = data;
    double now_s = since_boot_s();
    g_autoptr(GArray) changed = pid_tracker_take_changed(self->pids);
    g_autoptr(GHashTable) examined = g_hash_table_new(g_int_hash, g_int_equal);

    if (changed->len > 0)
        hostfs_refresh(self->hostfs);
    for (guint i = 0; i < changed->len; i++) {
        pid_t *pid = &g_array_index(changed, pid_t, i);
        if (g_hash_table_add(examined, pid))
            task_queue_run(self->tasks, *pid, examine, &self->scanned_s, sizeof self->scanned_s);
    }
    self->scanned_s = now_s;
    task_queue_finish_unblocked(self->tasks);
    announce_found(self);
    return PRELOAD_OK;
}

/* An interpreter reads its script and closes it, so it shows in no map. */
static void report_script(Procscan *self, View *view, pid_t pid)
{
    const Process *process = g_hash_table_lookup(self->processes, &pid);
    if (!process || !process->app)
        return;

    FileFacts facts;
    g_autofree char *program = view_locate_link(view, "exe", &facts);
    if (!program || g_str_equal(program, process->app))
        return;

    g_auto(GStrv) files = appname_key_files(process->app);
    for (char **file = files; *file; file++) {
        const Mount *mount = mounts_find(self->hostfs->mounts, *file);
        if (mount && mount->class == MOUNT_LOCAL &&
            hostfs_probe(self->hostfs, NULL, *file, &facts, NULL) && S_ISREG(facts.mode))
            usage_report(self->host, pid, PRELOAD_USE_OPEN, *file, 0, facts.size_bytes);
    }
}

/* A task. */
static void report_command_line(void *owner, pid_t pid, const void *data, gsize size)
{
    Procscan *self = owner;
    g_autoptr(View) view = view_new(self->hostfs, pid);

    usage_report_command_line(self->host, view, pid);
}

/* A task. */
static void report_uses(void *owner, pid_t pid, const void *data, gsize size)
{
    Procscan *self = owner;
    g_autoptr(View) view = view_new(self->hostfs, pid);
    g_autoptr(GBytes) memory =
        task_queue_ask(self->tasks, touched_pages_read, view_directory(view));

    if (!memory)
        return;
    report_script(self, view, pid);
    touched_pages_report(memory, self->host, view, pid);
    usage_report_open_files(self->host, view, pid);
}

static int sample(void *data, int32_t pid)
{
    Procscan *self = data;
    guint64 *sampled_ns = g_hash_table_lookup(self->sampled, GINT_TO_POINTER(pid));
    guint64 cpu_ns = pid_tracker_read_cpu_ns(self->pids, pid);
    gboolean is_found = g_hash_table_contains(self->processes, &pid);

    /* One that has not run has touched nothing new, and one that is stalled has a sample waiting.
     */
    if ((sampled_ns && *sampled_ns == cpu_ns && cpu_ns != NO_CPU_CLOCK) ||
        task_queue_holds(self->tasks, pid))
        return PRELOAD_OK;

    hostfs_refresh(self->hostfs);
    /* The scanner that reports an exec also reports its arguments. */
    if (!sampled_ns && is_found)
        task_queue_run(self->tasks, pid, report_command_line, NULL, 0);
    g_hash_table_insert(self->sampled, GINT_TO_POINTER(pid), g_memdup2(&cpu_ns, sizeof cpu_ns));
    task_queue_run(self->tasks, pid, report_uses, NULL, 0);
    task_queue_finish_unblocked(self->tasks);
    announce_found(self);
    return PRELOAD_OK;
}

static int trace(void *data, int32_t pid, bool on)
{
    Procscan *self = data;

    g_hash_table_remove(self->sampled, GINT_TO_POINTER(pid));
    return PRELOAD_OK;
}

static uint32_t abilities(void *data)
{
    return PRELOAD_SEES_EXITS;
}

static int create(const struct preload_host *host, void **instance)
{
    g_autoptr(HostFs) hostfs = hostfs_new(host->option_text(host, "system.procroot"));

    if (access(hostfs->proc_root, R_OK | X_OK) < 0)
        return host->fail(host, PRELOAD_UNAVAILABLE, "cannot read %s: %s", hostfs->proc_root,
                          g_strerror(errno));
    /* Asking makes a new instance when the rules change, which finds every process anew. */
    host->option_text(host, "system.exeprefix");

    Procscan *self = g_new0(Procscan, 1);
    self->host = host;
    self->pids = pid_tracker_new(hostfs->proc_root);
    self->hostfs = g_steal_pointer(&hostfs);
    self->processes = g_hash_table_new_full(g_int_hash, g_int_equal, process_free, NULL);
    self->hostfs->tasks = self->tasks = task_queue_new(self);
    self->found = g_array_new(FALSE, FALSE, sizeof(pid_t));
    self->sampled = g_hash_table_new_full(NULL, NULL, NULL, g_free);
    self->naming = g_hash_table_new_full(NULL, NULL, NULL, g_free);
    host->watch_fd(host, task_queue_fd(self->tasks), on_tasks_ready);
    *instance = self;
    return PRELOAD_OK;
}

static void destroy(void *data)
{
    Procscan *self = data;

    task_queue_free(self->tasks);
    g_array_unref(self->found);
    g_hash_table_unref(self->sampled);
    g_hash_table_unref(self->naming);
    g_hash_table_unref(self->processes);
    pid_tracker_free(self->pids);
    hostfs_free(self->hostfs);
    g_free(self);
}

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
    .name = "procscan",
    .kind = PRELOAD_SCANNER,
    .vtable = &scanner,
    .create = create,
    .destroy = destroy,
    .summary = "Polls /proc for processes, their maps and the pages they touched",
};

PRELOAD_PLUGIN(plugin)
