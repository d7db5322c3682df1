#include "scan/scanners.h"

#include <fcntl.h>
#include <math.h>
#include <string.h>
#include <unistd.h>

#include "autoclose.h"
#include "catalog/appimage.h"
#include "hostfs.h"
#include "procfs.h"
#include "safeopen.h"
#include "util/log.h"

/* A chore gets at least this long between interruptions. */
#define SERVE_INTERVAL_US 200
/* A container has a few dozen mounts. */
#define MAX_ROOT_TABLE_BYTES (64 << 10)

#define EACH_SCANNER(scanners, method, ...)                                                        \
    for (guint i = 0; i < (scanners)->instances->len; i++)                                         \
    (void)INSTANCE_CALL((Instance *)(scanners)->instances->pdata[i], scanner, method, ##__VA_ARGS__)

/* ---- What the tracker asks ---- */

static gboolean inspect(void *data, pid_t pid, ProcessInfo *info)
{
    const Scanners *scanners = data;
    g_autofree char *directory =
        g_strdup_printf("%s/%d", scanners->pipeline->config->proc_root, pid);
    ProcStat status;

    if (!procfs_read_stat(directory, &status) || status.ended)
        return FALSE;
    *info = (ProcessInfo){status.parent, scanners->watching_opens ? MAX(getpgid(pid), 0) : 0,
                          status.has_terminal, status.is_low_priority};
    return TRUE;
}

static void read_session(void *data, pid_t pid, guint32 *session)
{
    const Scanners *scanners = data;
    g_autofree char *directory =
        g_strdup_printf("%s/%d", scanners->pipeline->config->proc_root, pid);
    g_autofree char *text = procfs_read(directory, "sessionid", sizeof "4294967295", NULL);

    if (text && *text)
        *session = (guint32)g_ascii_strtoull(text, NULL, 10);
}

static gboolean read_place(void *data, pid_t pid, Place *place)
{
    return place_read(((const Scanners *)data)->pipeline->config->proc_root, pid, place);
}

static uid_t owner_of(const char *path)
{
    /* The file has just been used, so its name is cached. */
    autoclose int found = safeopen_look_up(AT_FDCWD, path, TRUE);
    FileFacts facts;

    return found >= 0 && hostfs_cached_facts(found, "", &facts) ? facts.owner : UID_UNKNOWN;
}

/* For a scanner that sees opens but not reads, one that sees reads. */
static Instance *find_better(const Scanners *scanners, const Instance *instance)
{
    if ((instance->abilities & (PRELOAD_SEES_OPENS | PRELOAD_SEES_READS)) != PRELOAD_SEES_OPENS)
        return NULL;
    for (guint i = 0; i < scanners->instances->len; i++) {
        Instance *other = scanners->instances->pdata[i];
        if (instance_is_on(other) && (other->abilities & PRELOAD_SEES_READS))
            return other;
    }
    return NULL;
}

static void trace(void *data, pid_t pid, gboolean on)
{
    const Scanners *scanners = data;

    for (guint i = 0; i < scanners->instances->len; i++) {
        Instance *instance = scanners->instances->pdata[i];
        /* Opens cost the whole machine, and add next to nothing where every read is seen. */
        if (!on || !find_better(scanners, instance))
            (void)INSTANCE_CALL(instance, scanner, trace, pid, on);
    }
}

static void sample(void *data, pid_t pid)
{
    Scanners *scanners = data;

    scanners->sampled_pid = 0;
    EACH_SCANNER(scanners, sample, pid);
}

static gboolean accepts_file(void *data, const char *path)
{
    const Scanners *scanners = data;

    return appimage_inner_path(path) ||
           filesystems_accept(scanners->filesystems, scanners->pipeline->config, path) != NULL;
}

static const char *skipped_mount(void *data, const char *path)
{
    const Scanners *scanners = data;
    const Mount *mount = mounts_find(filesystems_mounts(scanners->filesystems), path);

    return filesystems_refusal(scanners->pipeline->config, mount) ? mount->point : NULL;
}

/* Root has started any container whose processes are in no user's namespace. */
static uid_t find_starter(void *data, pid_t pid)
{
    const Scanners *scanners = data;
    g_autofree char *directory =
        g_strdup_printf("%s/%d", scanners->pipeline->config->proc_root, pid);
    uid_t owner = geteuid() == 0 ? procfs_read_namespace_owner(directory) : PROC_NO_UID;

    if (owner != 0)
        return owner == PROC_NO_UID ? UID_UNKNOWN : owner;

    g_autofree char *table = procfs_read(directory, "mountinfo", MAX_ROOT_TABLE_BYTES, NULL);
    g_autoptr(GPtrArray) mounts =
        table && strstr(table, " - overlay ") ? mounts_parse(table) : NULL;
    const HostFs hostfs = {.mounts = filesystems_mounts(scanners->filesystems)};
    return mounts && hostfs_is_foreign_overlay(&hostfs, mounts_find(mounts, "/")) ? 0 : UID_UNKNOWN;
}

static gboolean start_search(void *data, const char *name, uid_t uid)
{
    const Scanners *scanners = data;

    return scanners->on_unknown_program &&
           scanners->on_unknown_program(scanners->unknown_program_data, name, uid);
}

static void find_names(void *data, const MenuQuery *query)
{
    const Scanners *scanners = data;

    if (scanners->find_names)
        scanners->find_names(scanners->naming_data, query);
}

/* ---- What scanners ask ---- */

/* Any exec that a scanner has heard goes before what polling sees. Or the launch would count as
 * missed, and its files as those of the program that the process ran before. */
static void take_waiting_execs(Scanners *scanners)
{
    scanners->is_in_report = TRUE;
    for (guint i = 0; i < scanners->instances->len; i++) {
        Instance *instance = scanners->instances->pdata[i];
        if (instance->abilities & PRELOAD_SEES_EXECS)
            instance_serve(instance);
    }
    scanners->is_in_report = FALSE;
}

static void take_report(void *data, const Instance *from, const struct preload_report *report)
{
    Scanners *scanners = data;
    gint64 reported_us = report->type == PRELOAD_REPORT_FOUND ? g_get_monotonic_time() : 0;

    /* An instance that is still being prepared may yet be thrown away. */
    if (!g_ptr_array_find(scanners->instances, from, NULL))
        return;
    if (!(from->abilities & PRELOAD_SEES_EXECS)) {
        /* The uses of one sample come in a row, and all were seen before the first is reported. */
        if (report->type != PRELOAD_REPORT_USE || report->pid != scanners->sampled_pid)
            take_waiting_execs(scanners);
        scanners->sampled_pid = report->type == PRELOAD_REPORT_USE ? report->pid : 0;
    }
    if (report->type == PRELOAD_REPORT_LOST)
        log_info("%s cannot keep up, so some starts and files go unseen", from->label);
    if (report->type != PRELOAD_REPORT_FOUND) {
        tracker_report(scanners->tracker, report, from->abilities);
        return;
    }

    /* The tracker takes the age from the clock, and the process has aged during those execs. */
    struct preload_report aged = *report;
    scanners->tick(scanners->data);
    aged.age_s += (double)(g_get_monotonic_time() - reported_us) / G_USEC_PER_SEC;
    tracker_report(scanners->tracker, &aged, from->abilities);
}

static gboolean is_traced(void *data, pid_t pid)
{
    return tracker_is_traced(((Scanners *)data)->tracker, pid);
}

static gboolean wants_opens(void *data, pid_t pid)
{
    return tracker_wants_opens(((Scanners *)data)->tracker, pid);
}

static gboolean accepts_app(void *data, const char *path)
{
    return tracker_wants_report(((Scanners *)data)->tracker, path);
}

static void before_ready(void *data, const Instance *ready)
{
    const Scanners *scanners = data;
    Instance *better = scanners->watching_opens ? find_better(scanners, ready) : NULL;

    /* Or the opens of a brief process would come before the report of whose they are. */
    if (better)
        instance_serve(better);
    scanners->tick(scanners->data);
}

static void after_ready(void *data)
{
    const Scanners *scanners = data;

    /* The tracker calls scanners from here, and one that is reporting is not ready for that. */
    if (scanners->is_in_report)
        return;
    double wait_s = tracker_poll(scanners->tracker) - scanners->pipeline->clock.model_s;

    g_source_set_ready_time(
        scanners->timer, isinf(wait_s) ? -1 : g_get_monotonic_time() + (gint64)ceil(wait_s * 1e6));
}

static gboolean on_timer(GSource *source, GSourceFunc callback, gpointer data)
{
    Scanners *scanners = data;

    take_waiting_execs(scanners);
    scanners->tick(scanners->data);
    after_ready(scanners);
    return G_SOURCE_CONTINUE;
}

static void serve_scanners(void *data)
{
    Scanners *scanners = data;

    if (g_get_monotonic_time() - scanners->served_us < SERVE_INTERVAL_US)
        return;
    for (guint i = 0; i < scanners->instances->len; i++)
        instance_serve(scanners->instances->pdata[i]);
    scanners->served_us = g_get_monotonic_time();
}

/* ---- Life ---- */

Scanners *scanners_new(Pipeline *pipeline, const Filesystems *filesystems, void (*tick)(void *data),
                       void *data)
{
    static const GSourceFuncs timer_funcs = {.dispatch = on_timer};
    Scanners *scanners = g_new(Scanners, 1);
    TrackerWorld world = {inspect,      trace,        sample,        accepts_file,
                          read_session, read_place,   owner_of,      scanners,
                          find_starter, start_search, skipped_mount, find_names};

    *scanners = (Scanners){
        .pipeline = pipeline,
        .filesystems = filesystems,
        .tracker = tracker_new(pipeline, &world),
        .instances = g_ptr_array_new(),
        .sink = {take_report, is_traced, wants_opens, accepts_app, accepts_file, before_ready,
                 after_ready, scanners},
        .tick = tick,
        .data = data,
        .timer = g_source_new((GSourceFuncs *)&timer_funcs, sizeof(GSource)),
    };
    g_source_set_callback(scanners->timer, NULL, scanners, NULL);
    g_source_attach(scanners->timer, NULL);
    pipeline->serve_scanners = serve_scanners;
    pipeline->serve_data = scanners;
    return scanners;
}

void scanners_free(Scanners *scanners)
{
    scanners->pipeline->serve_scanners = NULL;
    g_source_destroy(scanners->timer);
    g_source_unref(scanners->timer);
    g_ptr_array_unref(scanners->instances);
    tracker_free(scanners->tracker);
    g_free(scanners->rules);
    g_free(scanners);
}

/* The settings by which a scanner may have passed a process over for good. */
static char *describe_rules(const Config *config)
{
    g_autofree char *apps = g_strjoinv("\n", config->exeprefix);
    g_autofree char *files = g_strjoinv("\n", config->mapprefix);
    g_autofree char *never = g_strjoinv("\n", config->never);

    return g_strdup_printf("%s\t%s\t%s\t%d\t%" G_GUINT64_FORMAT, apps, files, never,
                           config->remote_fs, config->minsize_bytes);
}

GPtrArray *scanners_prepare(Scanners *scanners, const Config *config, GError **error)
{
    g_autoptr(GPtrArray) next = g_ptr_array_new_with_free_func((GDestroyNotify)instance_unref);
    g_autofree char *rules = describe_rules(config);
    gboolean same_rules = g_strcmp0(rules, scanners->rules) == 0;
    InstanceContext context = {.clock = &scanners->pipeline->clock, .scan = &scanners->sink};

    for (guint i = 0; config->doscan && i < config->scanners->len; i++) {
        Instance *instance = NULL;
        for (guint j = 0; same_rules && !instance && j < scanners->instances->len; j++) {
            if (instance_is_current(scanners->instances->pdata[j], config,
                                    config->scanners->pdata[i]))
                instance = instance_ref(scanners->instances->pdata[j]);
        }
        instance =
            instance ? instance : instance_new(config, config->scanners->pdata[i], &context, error);
        if (!instance)
            return NULL;
        g_ptr_array_add(next, instance);
    }
    return g_steal_pointer(&next);
}

static gboolean is_redundant(const Scanners *scanners, const Instance *instance)
{
    const Instance *better = find_better(scanners, instance);

    return better && (better->abilities & PRELOAD_SEES_EXECS);
}

/* Scanners and predictors can be disabled at any time. */
static void refresh(Scanners *scanners, gboolean changed)
{
    gboolean wanted = pipeline_wants_uses(scanners->pipeline);
    guint abilities = 0;

    for (guint i = 0; i < scanners->instances->len; i++) {
        Instance *instance = scanners->instances->pdata[i];
        gboolean stands_by = !wanted && is_redundant(scanners, instance);

        abilities |= instance_is_on(instance) ? instance->abilities : 0;
        if (stands_by != instance->stands_by)
            (void)INSTANCE_CALL(instance, scanner, stand_by, stands_by);
        instance->stands_by = stands_by;
    }
    tracker_set_abilities(scanners->tracker, abilities);
    if (wanted == scanners->watching_opens && !(changed && wanted))
        return;
    scanners->watching_opens = wanted;
    /* One is enough: a second would report every open again. */
    gboolean on = wanted;
    for (guint i = 0; i < scanners->instances->len; i++) {
        if (INSTANCE_CALL((Instance *)scanners->instances->pdata[i], scanner, watch_opens, on))
            on = FALSE;
    }
}

void scanners_commit(Scanners *scanners, GPtrArray *prepared)
{
    const Config *config = scanners->pipeline->config;
    gboolean lost_one = FALSE;

    for (guint i = 0; i < scanners->instances->len; i++) {
        const Instance *old = scanners->instances->pdata[i];
        lost_one |= old->created && !g_ptr_array_find(prepared, old, NULL);
    }
    if (lost_one)
        tracker_start_over(scanners->tracker);
    g_ptr_array_unref(scanners->instances);
    scanners->instances = prepared;
    for (guint i = 0; i < prepared->len; i++)
        instance_rebind(prepared->pdata[i], config, config->scanners->pdata[i]);
    g_free(scanners->rules);
    scanners->rules = describe_rules(config);
    refresh(scanners, TRUE);
}

void scanners_adopt(Scanners *scanners, const char *name)
{
    scanners->tick(scanners->data);
    tracker_adopt(scanners->tracker, name);
    after_ready(scanners);
}

gboolean scanners_have_seen_end(Scanners *scanners, const char *name)
{
    scanners->tick(scanners->data);
    /* The timer tells the scanners of any process that is no longer traced. */
    g_source_set_ready_time(scanners->timer, 0);
    return tracker_has_seen_end(scanners->tracker, name);
}

void scanners_scan(Scanners *scanners)
{
    if (!scanners->pipeline->config->doscan)
        return;
    refresh(scanners, FALSE);
    EACH_SCANNER(scanners, scan);
    serve_scanners(scanners);
    tracker_cycle(scanners->tracker);
    after_ready(scanners);
    tracker_preview(scanners->tracker);
    serve_scanners(scanners);
}
