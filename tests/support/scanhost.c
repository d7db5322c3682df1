/* Runs one scanner by itself and prints its reports, so that tests can see exactly what it says.
 *
 *     scanhost PLUGIN.so PREFIX [OPTION=VALUE]...
 *
 * Apps under PREFIX are traced, with their descendants. Standard input takes one command a line,
 * each answered by "done": scan, sample PID, untrace, decline, opens, stand by. Any other line
 * only lets the scanner do what is due. Paths are percent-escaped. */
#include "procfs.h"

#include <dlfcn.h>
#include <glib-unix.h>
#include <poll.h>
#include <preload-plugin.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* More turns than it takes to empty any scanner's full queue. */
#define MAX_DRAINING_TURNS 1024

typedef struct {
    struct preload_host table;
    const struct preload_plugin *plugin;
    const struct preload_scanner *scanner;
    void *instance;
    const char *prefix;
    char **options;
    GHashTable *traced;
    GHashTable *parents; /* pid -> its parent, as read since the last command */
    GArray *to_trace;
    GPtrArray *watches;
    gboolean declines, is_finished;
} Host;

typedef struct {
    Host *host;
    int fd;
    int (*ready)(void *self, int fd);
} Watch;

static Host *host_of(const struct preload_host *table)
{
    return (Host *)table;
}

G_GNUC_PRINTF(3, 4)
static void log_message(const struct preload_host *table, int level, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    g_autofree char *message = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    g_printerr("%s\n", message);
}

G_GNUC_PRINTF(3, 4)
static int fail(const struct preload_host *table, int status, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    g_autofree char *message = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    printf("%s %s\n", status == PRELOAD_UNAVAILABLE ? "unavailable" : "failed", message);
    return status;
}

static const char *option_text(const struct preload_host *table, const char *name)
{
    const Host *host = host_of(table);
    const char *given = g_environ_getenv(host->options, name);

    for (const struct preload_option *option = host->plugin->options;
         !given && option && option->name; option++) {
        if (g_str_equal(option->name, name))
            given = option->default_value;
    }
    return given;
}

static double option_number(const struct preload_host *table, const char *name)
{
    const char *text = option_text(table, name);

    return text ? g_ascii_strtod(text, NULL) : 0;
}

static bool accepts_app(const struct preload_host *table, const char *path)
{
    return g_str_has_prefix(path, host_of(table)->prefix) ||
           g_str_has_suffix(path, " -m preload_example");
}

static bool accepts_file(const struct preload_host *table, const char *path)
{
    return true;
}

static pid_t parent_of(Host *host, pid_t pid)
{
    gpointer known = NULL;
    ProcStat status;

    if (g_hash_table_lookup_extended(host->parents, GINT_TO_POINTER(pid), NULL, &known))
        return GPOINTER_TO_INT(known);
    g_autofree char *directory = g_strdup_printf("/proc/%d", pid);
    pid_t parent = procfs_read_stat(directory, &status) ? status.parent : 0;
    g_hash_table_insert(host->parents, GINT_TO_POINTER(pid), GINT_TO_POINTER(parent));
    return parent;
}

static bool is_traced(const struct preload_host *table, int32_t pid)
{
    Host *host = host_of(table);

    while (pid > 0 && !g_hash_table_contains(host->traced, GINT_TO_POINTER(pid)))
        pid = parent_of(host, pid);
    return pid > 0;
}

static bool wants_opens(const struct preload_host *table, int32_t pid)
{
    return !host_of(table)->declines || is_traced(table, pid);
}

static void report(const struct preload_host *table, const struct preload_report *report)
{
    static const char *const types[] = {"",    "exec", "found",    "fork", "exit",
                                        "use", "lost", "argument", "late"};
    static const char *const uses[] = {"", "name", "directory", "open", "map", "touch", "read"};
    Host *host = host_of(table);
    g_autofree char *path = g_uri_escape_string(report->path ? report->path : "", "/", FALSE);

    if (report->type <= PRELOAD_REPORT_FORK && !host->declines &&
        ((report->path && accepts_app(table, report->path)) ||
         is_traced(table, report->parent_pid ? report->parent_pid : report->pid)) &&
        g_hash_table_add(host->traced, GINT_TO_POINTER(report->pid)))
        g_array_append_val(host->to_trace, report->pid);
    printf("%s %d %d %d %" G_GUINT64_FORMAT " %" G_GUINT64_FORMAT " %.6f %s\n",
           report->type == PRELOAD_REPORT_USE ? uses[report->use] : types[report->type],
           report->pid, report->parent_pid, (int)report->uid, report->offset, report->length,
           (double)g_get_monotonic_time() / G_USEC_PER_SEC, path);
}

static void trace(Host *host, pid_t pid, bool on)
{
    if (host->scanner->trace)
        host->scanner->trace(host->instance, pid, on);
}

static gboolean finish_call(Host *host)
{
    for (guint i = 0; i < host->to_trace->len; i++)
        trace(host, g_array_index(host->to_trace, pid_t, i), true);
    g_array_set_size(host->to_trace, 0);
    return fflush(stdout) == 0;
}

static gboolean dispatch(int fd, GIOCondition condition, gpointer data)
{
    Watch *watch = data;

    watch->ready(watch->host->instance, fd);
    return finish_call(watch->host);
}

static void watch_fd(const struct preload_host *table, int fd, int (*ready)(void *self, int fd))
{
    Watch *watch = g_new(Watch, 1);

    *watch = (Watch){host_of(table), fd, ready};
    g_ptr_array_add(watch->host->watches, watch);
    g_unix_fd_add(fd, G_IO_IN, dispatch, watch);
}

/* So that "done" comes after all that the kernel had queued, even if more never stops coming. */
static void drain(Watch *watch)
{
    struct pollfd input = {.fd = watch->fd, .events = POLLIN};

    for (int turn = 0; turn < MAX_DRAINING_TURNS && poll(&input, 1, 0) > 0; turn++)
        dispatch(watch->fd, G_IO_IN, watch);
}

static gboolean untrace(gpointer pid, gpointer value, gpointer host)
{
    trace(host, GPOINTER_TO_INT(pid), false);
    return TRUE;
}

static gboolean obey(int fd, GIOCondition condition, gpointer data)
{
    Host *host = data;
    const struct preload_scanner *scanner = host->scanner;
    char line[64] = "";

    host->is_finished = !fgets(line, sizeof line, stdin);
    g_hash_table_remove_all(host->parents);
    for (guint i = 0; i < host->watches->len; i++)
        drain(host->watches->pdata[i]);
    if (g_str_has_prefix(line, "scan") && scanner->scan)
        scanner->scan(host->instance);
    else if (g_str_has_prefix(line, "sample ") && scanner->sample)
        scanner->sample(host->instance, (int32_t)strtol(strchr(line, ' '), NULL, 10));
    else if (g_str_has_prefix(line, "untrace"))
        g_hash_table_foreach_remove(host->traced, untrace, host);
    else if (g_str_has_prefix(line, "decline"))
        host->declines = TRUE;
    else if (g_str_has_prefix(line, "opens") && scanner->watch_opens)
        scanner->watch_opens(host->instance, true);
    else if (g_str_has_prefix(line, "stand by") && scanner->stand_by)
        scanner->stand_by(host->instance, true);
    puts("done");
    return finish_call(host);
}

int main(int argc, char **argv)
{
    void *library = argc >= 3 ? dlopen(argv[1], RTLD_NOW) : NULL;
    if (!library) {
        g_printerr("%s\n", argc >= 3 ? dlerror() : "usage: scanhost PLUGIN.so PREFIX");
        return 2;
    }

    const struct preload_plugin *(*entry)(void) = dlsym(library, "preload_plugin_entry");
    g_autoptr(GHashTable) traced = g_hash_table_new(NULL, NULL);
    g_autoptr(GArray) to_trace = g_array_new(FALSE, FALSE, sizeof(pid_t));
    g_autoptr(GHashTable) parents = g_hash_table_new(NULL, NULL);
    g_autoptr(GPtrArray) watches = g_ptr_array_new_with_free_func(g_free);
    Host host = {
        .table = {sizeof host.table, .log = log_message, .fail = fail,
                  .option_number = option_number, .option_text = option_text, .report = report,
                  .is_traced = is_traced, .accepts_app = accepts_app, .accepts_file = accepts_file,
                  .watch_fd = watch_fd, .wants_opens = wants_opens},
        .plugin = entry(),
        .scanner = entry()->vtable,
        .prefix = argv[2],
        .options = argv + 3,
        .traced = traced,
        .parents = parents,
        .to_trace = to_trace,
        .watches = watches,
    };
    if (host.plugin->create(&host.table, &host.instance) != PRELOAD_OK)
        return 1;
    printf("ready %u\n", host.scanner->abilities(host.instance));
    finish_call(&host);
    g_unix_fd_add(0, G_IO_IN | G_IO_HUP, obey, &host);
    while (!host.is_finished)
        g_main_context_iteration(NULL, TRUE);
    host.plugin->destroy(host.instance);
    return 0;
}
