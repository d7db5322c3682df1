#include "execs.h"

#include "command.h"
#include "identity.h"
#include "usage.h"

#include <elf.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

/* An exec from a cold, busy disk can take seconds. */
#define EXEC_TIMEOUT_US (5 * G_TIME_SPAN_SECOND)
/* A warm exec takes about this long. */
#define FIRST_RETRY_US 150
#define LONGEST_RETRY_US (10 * G_TIME_SPAN_MILLISECOND)
/* How long an interpreter that still shows its last name may take to show another. */
#define RENAME_TIMEOUT_US (50 * G_TIME_SPAN_MILLISECOND)
#define MAX_DEFERRED_USES 256

typedef struct {
    enum preload_use use;
    guint64 length;
    char path[];
} DeferredUse;

/* The latest exec of a process. */
typedef struct {
    pid_t pid;
    gint64 began_us, retry_us;
    char *path;
    FileFacts facts;
    gboolean is_elf;
    char *app; /* as last reported */
    uid_t uid; /* as last read, since a brief process is soon gone */
    GPtrArray *deferred;
} Exec;

struct Execs {
    const struct preload_host *host;
    const HostFs *hostfs;
    GHashTable *recent;  /* the set of Exec, by pid */
    GHashTable *waiting; /* those of them that have no name yet */
    gint64 pruned_us;
};

static void exec_free(gpointer data)
{
    Exec *exec = data;

    g_ptr_array_unref(exec->deferred);
    g_free(exec->path);
    g_free(exec->app);
    g_free(exec);
}

Execs *execs_new(const struct preload_host *host, const HostFs *hostfs)
{
    Execs *execs = g_new0(Execs, 1);

    execs->host = host;
    execs->hostfs = hostfs;
    execs->recent = g_hash_table_new_full(g_int_hash, g_int_equal, exec_free, NULL);
    execs->waiting = g_hash_table_new(g_int_hash, g_int_equal);
    return execs;
}

void execs_free(Execs *execs)
{
    g_hash_table_unref(execs->waiting);
    g_hash_table_unref(execs->recent);
    g_free(execs);
}

static void report_app(Execs *execs, Exec *exec, const char *app)
{
    const struct preload_host *host = execs->host;
    struct preload_report report = {
        .struct_size = sizeof report,
        .type = PRELOAD_REPORT_EXEC,
        .pid = exec->pid,
        .path = app,
    };

    g_free(exec->app);
    exec->app = g_strdup(app);
    if (!host->accepts_app(host, app) && !host->is_traced(host, exec->pid))
        return;

    g_autoptr(View) view = view_new(execs->hostfs, exec->pid);
    uid_t uid = identity_read_uid(view, &report.parent_pid);
    report.uid = exec->uid = uid == PROC_NO_UID ? exec->uid : uid;
    host->report(host, &report);
}

static void release_uses(Execs *execs, Exec *exec)
{
    if (exec->deferred->len > 0 && execs->host->is_traced(execs->host, exec->pid)) {
        for (guint i = 0; i < exec->deferred->len; i++) {
            const DeferredUse *use = g_ptr_array_index(exec->deferred, i);
            usage_report(execs->host, exec->pid, use->use, use->path, 0, use->length);
        }
    }
    g_ptr_array_set_size(exec->deferred, 0);
}

/* The host path of the interpreter that a header names, or NULL. */
static char *find_interpreter(Execs *execs, pid_t pid, const char *header, gsize length)
{
    g_autofree char *name = command_parse_shebang(header, length);
    g_autoptr(View) view = view_new(execs->hostfs, pid);

    return name && name[0] == '/' ? view_resolve(view, name, TRUE, NULL, NULL) : NULL;
}

/* Whether `path` is being opened only as the #! interpreter of the last file. */
static gboolean continues(Execs *execs, const Exec *exec, const char *path)
{
    if (!exec->path || exec->is_elf)
        return FALSE;

    gsize length = 0;
    g_autofree char *header = hostfs_read(execs->hostfs, exec->path, EXEC_HEADER_BYTES, &length);
    if (!header)
        return FALSE;
    g_autofree char *interpreter = find_interpreter(execs, exec->pid, header, length);
    if (interpreter)
        return g_str_equal(interpreter, path);
    /* The process has gone, and its root with it. */
    return length >= 2 && memcmp(header, "#!", 2) == 0;
}

static gboolean has_ended(Execs *execs, pid_t pid)
{
    g_autoptr(View) view = view_new(execs->hostfs, pid);
    g_autofree char *root = procfs_read_link(view_directory(view), "root");

    return root == NULL;
}

static Exec *begin(Execs *execs, pid_t pid, gint64 now_us)
{
    Exec *exec = g_hash_table_lookup(execs->recent, &pid);

    if (exec && now_us - exec->began_us < EXEC_TIMEOUT_US)
        return exec;
    g_hash_table_remove(execs->waiting, &pid);
    exec = g_new0(Exec, 1);
    exec->pid = pid;
    exec->began_us = now_us;
    exec->uid = PROC_NO_UID;
    exec->deferred = g_ptr_array_new_with_free_func(g_free);
    g_hash_table_add(execs->recent, exec);
    return exec;
}

/* If not, its exec will fail, or go to a binfmt_misc handler, which has an event of its own. */
static gboolean has_interpreter(Execs *execs, pid_t pid, const ExecFile *script)
{
    g_autofree char *found = find_interpreter(execs, pid, script->header, script->header_length);
    g_autofree char *written = command_parse_shebang(script->header, script->header_length);

    return found || (written && has_ended(execs, pid));
}

void execs_add(Execs *execs, pid_t pid, const char *path, const ExecFile *file, gboolean cold_only)
{
    gint64 now_us = g_get_monotonic_time();
    Exec *exec = begin(execs, pid, now_us);
    gboolean is_cached = file->header_length >= 0;
    gboolean is_elf = file->header_length >= SELFMAG && memcmp(file->header, ELFMAG, SELFMAG) == 0;
    gboolean is_script = is_cached && !is_elf;
    gboolean is_skipped = (cold_only && (is_cached || command_is_interpreter(path))) ||
                          continues(execs, exec, path) ||
                          (is_script && !has_interpreter(execs, pid, file));

    if (task_queue_will_retry(execs->hostfs->tasks))
        return;
    g_free(exec->path);
    exec->path = g_strdup(path);
    exec->facts = file->facts;
    exec->began_us = exec->retry_us = now_us;
    exec->is_elf = is_elf;
    if (is_skipped)
        return;
    if (!is_script && command_is_interpreter(path)) {
        g_hash_table_add(execs->waiting, exec);
        return;
    }
    g_hash_table_remove(execs->waiting, exec);
    report_app(execs, exec, path);
    release_uses(execs, exec);
}

gboolean execs_is_waiting(const Execs *execs, pid_t pid)
{
    return g_hash_table_contains(execs->waiting, &pid);
}

gboolean execs_any_waiting(const Execs *execs)
{
    return g_hash_table_size(execs->waiting) > 0;
}

void execs_defer_use(Execs *execs, pid_t pid, enum preload_use use, const char *path,
                     guint64 length)
{
    Exec *exec = g_hash_table_lookup(execs->waiting, &pid);
    gsize path_size = strlen(path) + 1;

    if (exec->deferred->len >= MAX_DEFERRED_USES)
        return;
    DeferredUse *deferred = g_malloc(sizeof *deferred + path_size);
    deferred->use = use;
    deferred->length = length;
    memcpy(deferred->path, path, path_size);
    g_ptr_array_add(exec->deferred, deferred);
}

/* Returns whether the wait is over. */
static gboolean try_naming(Execs *execs, Exec *exec, gint64 waited_us)
{
    g_autoptr(View) view = view_new(execs->hostfs, exec->pid);
    g_autofree char *link = g_strconcat(view_directory(view), "/exe", NULL);
    FileFacts running;
    ProcStat status;

    /* In this order, the arguments cannot be those of the program before. */
    hostfs_cached_facts(AT_FDCWD, link, &running);
    if (!procfs_read_stat(view_directory(view), &status) || status.ended)
        return TRUE;
    if (running.device != exec->facts.device || running.inode != exec->facts.inode ||
        !status.has_executed || !status.has_arguments)
        return waited_us > EXEC_TIMEOUT_US;

    exec->uid = identity_read_uid(view, NULL);
    g_autofree char *app = identity_read(view, &status, exec->uid);
    if (task_queue_will_retry(execs->hostfs->tasks))
        return FALSE;
    if (!app || g_strcmp0(app, exec->app) == 0)
        return waited_us > RENAME_TIMEOUT_US;
    report_app(execs, exec, app);
    return TRUE;
}

/* A task. Its data is a pointer to the Execs. */
static void check_waiting(void *owner, pid_t pid, const void *data, gsize size)
{
    Execs *execs = *(Execs *const *)data;
    Exec *exec = g_hash_table_lookup(execs->waiting, &pid);
    if (!exec)
        return;

    gint64 now_us = g_get_monotonic_time();
    gint64 waited_us = now_us - exec->began_us;
    if (try_naming(execs, exec, waited_us)) {
        release_uses(execs, exec);
        g_hash_table_remove(execs->waiting, exec);
    } else {
        exec->retry_us = now_us + CLAMP(waited_us / 2, FIRST_RETRY_US, LONGEST_RETRY_US);
    }
}

static gboolean is_stale(gpointer key, gpointer value, gpointer data)
{
    const Exec *exec = key;
    const Execs *execs = data;

    return execs->pruned_us - exec->began_us > EXEC_TIMEOUT_US &&
           !execs_is_waiting(execs, exec->pid) &&
           !task_queue_holds(execs->hostfs->tasks, exec->pid);
}

gint64 execs_poll(Execs *execs)
{
    gint64 now_us = g_get_monotonic_time();
    gint64 next_us = G_MAXINT64;
    TaskQueue *tasks = execs->hostfs->tasks;
    g_autoptr(GList) waiting = g_hash_table_get_keys(execs->waiting);

    for (const GList *link = waiting; link; link = link->next) {
        const Exec *exec = link->data;
        if (!task_queue_holds(tasks, exec->pid) &&
            (exec->retry_us <= now_us || exec->deferred->len > 0))
            task_queue_run(tasks, exec->pid, check_waiting, &execs, sizeof(Execs *));
        if (!task_queue_holds(tasks, exec->pid) && execs_is_waiting(execs, exec->pid))
            next_us = MIN(next_us, exec->retry_us);
    }
    if (now_us - execs->pruned_us > EXEC_TIMEOUT_US) {
        execs->pruned_us = now_us;
        g_hash_table_foreach_remove(execs->recent, is_stale, execs);
    }
    return next_us;
}
