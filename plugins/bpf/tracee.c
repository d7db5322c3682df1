#include "tracee.h"

#include "command.h"
#include "identity.h"
#include "usage.h"

#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* Between an exec and its arguments the kernel touches a few pages. */
#define MAX_DEFERRED_EVENTS 64
/* A bound on memory for a launch that reads a whole tree. */
#define MAX_FILES 32768
#define KERNEL_MINOR_BITS 20

G_STATIC_ASSERT(MAX_ARGUMENT_BYTES == IDENTITY_ARGUMENT_BYTES);

typedef struct {
    guint64 id;
    char path[];
} File;

struct Tracee {
    const Context *context;
    const struct preload_host *host;
    pid_t pid;
    Places *places;
    GHashTable *files; /* the set of File, by id */

    struct event exec;
    char *program;       /* a host path, or NULL */
    char *app;           /* as last reported */
    GPtrArray *deferred; /* of GBytes, while an exec waits for its arguments */

    const File *held;
    guint64 held_first_page, held_last_page;
};

/* The texts of an event that have not been taken yet. */
typedef struct {
    const char *next, *end;
} Texts;

static const char *take_text(Texts *texts)
{
    const char *text = texts->next;
    const char *terminator = memchr(text, '\0', texts->end - text);

    texts->next = terminator ? terminator + 1 : texts->end;
    return terminator ? text : "";
}

static char *take_walk(Texts *texts)
{
    GString *path = g_string_new(NULL);

    for (const char *name = take_text(texts); *name; name = take_text(texts))
        g_string_prepend_c(g_string_prepend(path, name), '/');
    if (path->len == 0)
        g_string_append_c(path, '/');
    return g_string_free(path, FALSE);
}

static dev_t to_device(guint32 kernel_device)
{
    return makedev(kernel_device >> KERNEL_MINOR_BITS,
                   kernel_device & ((1U << KERNEL_MINOR_BITS) - 1));
}

static void set_view(Tracee *tracee, View *view)
{
    g_clear_pointer(&tracee->places, places_unref);
    tracee->places = places_new(tracee->context, view);
}

Tracee *tracee_new(const Context *context, pid_t pid, const Tracee *parent)
{
    Tracee *tracee = g_new0(Tracee, 1);

    tracee->context = context;
    tracee->host = context->host;
    tracee->pid = pid;
    tracee->files = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
    if (parent)
        tracee->places = places_ref(parent->places);
    else
        set_view(tracee, view_new(context->hostfs, pid));
    return tracee;
}

void tracee_free(Tracee *tracee)
{
    g_clear_pointer(&tracee->deferred, g_ptr_array_unref);
    g_hash_table_unref(tracee->files);
    places_unref(tracee->places);
    g_free(tracee->program);
    g_free(tracee->app);
    g_free(tracee);
}

gboolean tracee_is_executing(const Tracee *tracee)
{
    return tracee->deferred != NULL;
}

guint32 tracee_stamp(const Tracee *tracee)
{
    return tracee->exec.process.stamp;
}

void tracee_flush(Tracee *tracee)
{
    const guint64 page_bytes = sysconf(_SC_PAGESIZE);
    const File *file = g_steal_pointer(&tracee->held);

    if (file)
        usage_report(tracee->host, tracee->pid, PRELOAD_USE_READ, file->path,
                     tracee->held_first_page * page_bytes,
                     (tracee->held_last_page - tracee->held_first_page + 1) * page_bytes);
}

static void add_range(Tracee *tracee, const struct event *event)
{
    const File *file = g_hash_table_lookup(tracee->files, &event->range.id);
    guint64 first = event->range.first_page;
    guint64 last = MAX(first, event->range.last_page);

    if (file && file == tracee->held && first >= tracee->held_first_page &&
        first <= tracee->held_last_page + 1) {
        tracee->held_last_page = MAX(tracee->held_last_page, last);
        return;
    }
    tracee_flush(tracee);
    tracee->held = file;
    tracee->held_first_page = first;
    tracee->held_last_page = last;
}

static void add_file(Tracee *tracee, const struct event *event, Texts *texts)
{
    g_autofree char *fs_path = take_walk(texts);
    g_autofree char *path = places_locate(tracee->places, to_device(event->file.device),
                                          event->file.inode, event->file.size_bytes, fs_path);
    if (!path || g_hash_table_size(tracee->files) >= MAX_FILES ||
        !tracee->host->accepts_file(tracee->host, path))
        return;

    gsize path_size = strlen(path) + 1;
    File *file = g_malloc(sizeof *file + path_size);
    file->id = event->file.id;
    memcpy(file->path, path, path_size);
    g_hash_table_add(tracee->files, file);
}

static void report_name(Tracee *tracee, const char *directory, const char *name, guint flags)
{
    if (name[0] != '/' && !directory)
        return;

    g_autofree char *whole = name[0] == '/' ? NULL : g_strconcat(directory, "/", name, NULL);
    places_report_name(tracee->places, tracee->pid, whole ? whole : name, flags);
}

static void add_name(Tracee *tracee, const struct event *event, Texts *texts)
{
    const char *name = take_text(texts);
    g_autofree char *directory = name[0] == '/' ? NULL : take_walk(texts);

    if (!places_check_root(tracee->places, event->root_token))
        set_view(tracee, view_new(tracee->context->hostfs, tracee->pid));
    report_name(tracee, directory, name, event->flags);
}

static gboolean report_app(Tracee *tracee, const char *app)
{
    const struct preload_host *host = tracee->host;
    struct preload_report report = {
        .struct_size = sizeof report,
        .type = PRELOAD_REPORT_EXEC,
        .pid = tracee->pid,
        .parent_pid = tracee->exec.process.parent,
        .uid = tracee->exec.process.uid,
        .path = app,
    };

    /* `#!/usr/bin/env python3` is two execs of one app. */
    if (g_strcmp0(app, tracee->app) == 0 ||
        (!host->accepts_app(host, app) && !host->is_traced(host, tracee->pid)))
        return FALSE;
    g_free(tracee->app);
    tracee->app = g_strdup(app);
    host->report(host, &report);
    return TRUE;
}

static gboolean needs_arguments(const Tracee *tracee)
{
    return tracee->exec.flags & FLAG_SCRIPT || command_is_interpreter(tracee->program);
}

static gboolean begin_exec(Tracee *tracee, const struct event *event, Texts *texts)
{
    const HostFs *hostfs = tracee->context->hostfs;
    g_autofree char *program = take_walk(texts);
    g_autofree char *program_in_fs = take_walk(texts);
    g_autofree char *root = take_walk(texts);
    g_autofree char *root_in_fs = take_walk(texts);
    g_autofree char *host_root =
        hostfs_locate(hostfs, to_device(event->process.root_device), root_in_fs, root);

    set_view(tracee,
             view_new_rooted(hostfs, tracee->pid, event->process.namespace, root, host_root));
    tracee->exec = *event;
    g_hash_table_remove_all(tracee->files);
    if (!tracee->deferred)
        tracee->deferred = g_ptr_array_new_with_free_func((GDestroyNotify)g_bytes_unref);
    g_clear_pointer(&tracee->program, g_free);
    if (!(event->flags & FLAG_UNNAMED))
        tracee->program =
            hostfs_locate(hostfs, to_device(event->process.program_device), program_in_fs, program);
    return tracee->program && !needs_arguments(tracee) && report_app(tracee, tracee->program);
}

static gboolean finish_exec(Tracee *tracee, const struct event *event, Texts *texts)
{
    g_autofree char *directory = take_walk(texts);
    const char *name = take_text(texts);
    const char *interpreter = take_text(texts);
    gboolean is_reported = FALSE;

    if (event->flags & FLAG_UNNAMED)
        g_clear_pointer(&directory, g_free);
    if (tracee->program && needs_arguments(tracee)) {
        g_auto(GStrv) arguments = procfs_parse_words(texts->next, texts->end - texts->next);
        Invocation invocation = {tracee->program,
                                 tracee->exec.process.program_owner,
                                 tracee->exec.process.uid,
                                 event->comm,
                                 arguments,
                                 directory};
        g_autofree char *app = identity_name(places_view(tracee->places), &invocation);
        is_reported = report_app(tracee, app);
    }
    if (!tracee->host->is_traced(tracee->host, tracee->pid))
        return is_reported;

    report_name(tracee, directory, name, FLAG_FOLLOW | FLAG_OPEN);
    if (tracee->exec.flags & FLAG_SCRIPT)
        report_name(tracee, directory, interpreter, FLAG_FOLLOW);
    if (tracee->program)
        places_report_program(tracee->places, tracee->pid, tracee->program);
    return is_reported;
}

static Texts texts_of(const struct event *event, gsize size)
{
    return (Texts){(const char *)(event + 1), (const char *)event + size};
}

static void handle_use(Tracee *tracee, const struct event *event, gsize size)
{
    Texts texts = texts_of(event, size);

    if (event->type == EVENT_RANGE) {
        add_range(tracee, event);
        return;
    }
    tracee_flush(tracee);
    if (event->type == EVENT_FILE)
        add_file(tracee, event, &texts);
    else
        add_name(tracee, event, &texts);
}

static void release_deferred(Tracee *tracee)
{
    g_autoptr(GPtrArray) deferred = g_steal_pointer(&tracee->deferred);

    if (!tracee->host->is_traced(tracee->host, tracee->pid))
        return;
    for (guint i = 0; i < deferred->len; i++) {
        gsize size = 0;
        const struct event *event = g_bytes_get_data(g_ptr_array_index(deferred, i), &size);
        handle_use(tracee, event, size);
    }
}

gboolean tracee_handle(Tracee *tracee, const struct event *event, gsize size)
{
    Texts texts = texts_of(event, size);
    gboolean is_reported = FALSE;

    if (event->type == EVENT_EXEC) {
        tracee_flush(tracee);
        is_reported = begin_exec(tracee, event, &texts);
    } else if (!tracee->deferred) {
        if (event->type != EVENT_ARGUMENTS)
            handle_use(tracee, event, size);
    } else if (event->type == EVENT_ARGUMENTS) {
        is_reported = finish_exec(tracee, event, &texts);
        release_deferred(tracee);
    } else {
        g_ptr_array_add(tracee->deferred, g_bytes_new(event, size));
        /* The arguments were lost. */
        if (tracee->deferred->len > MAX_DEFERRED_EVENTS)
            release_deferred(tracee);
    }
    return is_reported;
}
