/* procscan: the processes in /proc, the files that they map, and the pages that they touched. */
#include "census.h"
#include "identity.h"
#include "pagemap.h"
#include "usage.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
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
    Census *census;
    GHashTable *processes; /* the set of Process, by pid */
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
        .age_s = MAX(0, self->scanned_s - process->started_s),
        .path = process->app,
    };

    process->is_reported = TRUE;
    self->host->report(self->host, &report);
}

static void drop(Procscan *self, Process *process)
{
    if (process->is_reported)
        report(self, process, PRELOAD_REPORT_EXIT);
    g_hash_table_remove(self->processes, process);
}

/* Returns the process if it has turned out to run another app than was known. */
static Process *examine(Procscan *self, pid_t pid)
{
    g_autoptr(View) view = view_new(self->hostfs, pid);
    Process *process = g_hash_table_lookup(self->processes, &pid);
    ProcStat status;
    gboolean is_alive = procfs_read_stat(view_directory(view), &status) && !status.ended;

    if (process && (!is_alive || status.start_ticks != process->start_ticks))
        drop(self, g_steal_pointer(&process));
    if (is_alive && status.is_kernel_thread)
        census_ignore(self->census, pid);
    if (!is_alive || !status.has_arguments || (process && process->image == status.image))
        return NULL;

    if (process) {
        process->started_s = self->scanned_s;
    } else {
        process = g_new0(Process, 1);
        process->pid = pid;
        process->start_ticks = status.start_ticks;
        /* The kernel rounds down to a tick, but a process is younger than a scan that missed it. */
        process->started_s =
            MAX((double)status.start_ticks / (double)sysconf(_SC_CLK_TCK), self->scanned_s);
        g_hash_table_add(self->processes, process);
    }
    process->image = status.image;
    process->uid = identity_read_uid(view, &process->parent);

    g_autofree char *app = identity_read(view, &status, process->uid);
    if (g_strcmp0(app, process->app) == 0)
        return NULL;
    g_clear_pointer(&process->app, g_ref_string_release);
    process->app = app ? g_ref_string_new_intern(app) : NULL;
    return process;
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

static int scan(void *data)
{
    Procscan *self = data;
    double now_s = since_boot_s();
    g_autoptr(GArray) changed = census_take(self->census);
    g_autoptr(GHashTable) examined = g_hash_table_new(g_int_hash, g_int_equal);
    g_autoptr(GPtrArray) found = g_ptr_array_new();

    if (changed->len > 0)
        hostfs_refresh(self->hostfs);
    for (guint i = 0; i < changed->len; i++) {
        pid_t *pid = &g_array_index(changed, pid_t, i);
        Process *process = g_hash_table_add(examined, pid) ? examine(self, *pid) : NULL;
        if (process)
            g_ptr_array_add(found, process);
    }
    self->scanned_s = now_s;
    g_ptr_array_sort(found, compare_starts);
    for (guint i = 0; i < found->len; i++)
        announce(self, g_ptr_array_index(found, i));
    return PRELOAD_OK;
}

typedef struct {
    const struct preload_host *host;
    pid_t pid;
    int pagemap_fd;
    const ProcMapping *mapping;
    const char *path;
} Sample;

static void report_touched(void *data, guint64 start, guint64 end)
{
    const Sample *sample = data;

    usage_report(sample->host, sample->pid, PRELOAD_USE_TOUCH, sample->path,
                 sample->mapping->offset + (start - sample->mapping->start), end - start);
}

static void report_mapping(void *data, const ProcMapping *mapping, const char *path,
                           guint64 size_bytes)
{
    const guint64 page_bytes = sysconf(_SC_PAGESIZE);
    Sample *sample = data;
    guint64 length = MIN(mapping->end - mapping->start, size_bytes - mapping->offset);

    usage_report(sample->host, sample->pid, PRELOAD_USE_MAP, path, mapping->offset, length);
    sample->mapping = mapping;
    sample->path = path;
    if (sample->pagemap_fd >= 0)
        pagemap_visit(sample->pagemap_fd, mapping->start,
                      mapping->start + (length + page_bytes - 1) / page_bytes * page_bytes,
                      report_touched, sample);
}

/* An interpreter reads its script and closes it, so it shows in no map. */
static void report_script(Procscan *self, View *view, pid_t pid)
{
    const Process *process = g_hash_table_lookup(self->processes, &pid);
    FileFacts facts;
    g_autofree char *program = view_locate_link(view, "exe", &facts);

    if (!process || !process->app || !program || g_str_equal(program, process->app))
        return;
    const Mount *mount = mounts_find(self->hostfs->mounts, process->app);
    if (mount && mount->class == MOUNT_LOCAL &&
        hostfs_probe(self->hostfs, NULL, process->app, &facts, NULL))
        usage_report(self->host, pid, PRELOAD_USE_OPEN, process->app, 0, facts.size_bytes);
}

static int sample(void *data, int32_t pid)
{
    Procscan *self = data;
    g_autoptr(View) view = view_new(self->hostfs, pid);
    g_autofree char *pagemap = g_strconcat(view_directory(view), "/pagemap", NULL);
    Sample sample = {self->host, pid, open(pagemap, O_RDONLY | O_CLOEXEC)};

    hostfs_refresh(self->hostfs);
    report_script(self, view, pid);
    usage_visit_mappings(self->host, view, report_mapping, &sample);
    usage_report_open_files(self->host, view, pid);
    if (sample.pagemap_fd >= 0)
        close(sample.pagemap_fd);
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
    self->census = census_new(hostfs->proc_root);
    self->hostfs = g_steal_pointer(&hostfs);
    self->processes = g_hash_table_new_full(g_int_hash, g_int_equal, process_free, NULL);
    *instance = self;
    return PRELOAD_OK;
}

static void destroy(void *data)
{
    Procscan *self = data;

    g_hash_table_unref(self->processes);
    census_free(self->census);
    hostfs_free(self->hostfs);
    g_free(self);
}

static const struct preload_scanner scanner = {
    .struct_size = sizeof scanner,
    .abilities = abilities,
    .scan = scan,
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
