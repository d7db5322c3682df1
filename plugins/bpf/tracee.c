#include "tracee.h"

#include "command.h"
#include "identity.h"
#include "usage.h"

#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* Between an exec and its arguments the kernel touches a few pages. */
#define MAX_DEFERRED_EVENTS 64
/* After so many later ids, the kernel has forgotten an id too, and will describe it again. */
#define PATHS_PER_GENERATION (16 * DESCRIBED_IDS)
#define KERNEL_MINOR_BITS 20

G_STATIC_ASSERT(MAX_ARGUMENT_BYTES == IDENTITY_ARGUMENT_BYTES);

/* A file or directory that the kernel has described. */
typedef struct {
    guint64 id;
    gboolean is_mapped;
    char path[];
} KnownPath;

struct Tracee {
    const Context *context;
    const struct preload_host *host;
    pid_t pid;
    gboolean was_forked;
    PathResolver *resolver;        /* NULL until it is needed */
    GHashTable *paths, *old_paths; /* two generations of the set of KnownPath, by id */

    struct event exec;
    char *root, *host_root; /* at the exec; the second may be NULL */
    char *program;          /* a host path, or NULL */
    char *app;              /* as last reported */
    gboolean is_executing;
    GQueue deferred; /* of GBytes: the uses that came before the arguments of an exec */

    const KnownPath *held;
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

static gboolean will_retry(const Tracee *tracee)
{
    return task_queue_will_retry(tracee->context->hostfs->tasks);
}

static View *new_view(const Tracee *tracee)
{
    const HostFs *hostfs = tracee->context->hostfs;

    if (!tracee->root)
        return view_new(hostfs, tracee->pid);
    return view_new_rooted(hostfs, tracee->pid, tracee->exec.process.namespace, tracee->root,
                           tracee->host_root);
}

static PathResolver *resolver_of(Tracee *tracee)
{
    if (!tracee->resolver)
        tracee->resolver = resolver_new(tracee->context, new_view(tracee));
    return tracee->resolver;
}

static GHashTable *new_path_set(void)
{
    return g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
}

Tracee *tracee_new(const Context *context, pid_t pid, const Tracee *parent)
{
    Tracee *tracee = g_new0(Tracee, 1);

    tracee->context = context;
    tracee->host = context->host;
    tracee->pid = pid;
    tracee->was_forked = parent != NULL;
    tracee->paths = new_path_set();
    if (parent && parent->resolver)
        tracee->resolver = resolver_ref(parent->resolver);
    return tracee;
}

static void drop_deferred(Tracee *tracee)
{
    g_queue_clear_full(&tracee->deferred, (GDestroyNotify)g_bytes_unref);
}

void tracee_free(Tracee *tracee)
{
    drop_deferred(tracee);
    g_hash_table_unref(tracee->paths);
    g_clear_pointer(&tracee->old_paths, g_hash_table_unref);
    g_clear_pointer(&tracee->resolver, resolver_unref);
    g_free(tracee->root);
    g_free(tracee->host_root);
    g_free(tracee->program);
    g_free(tracee->app);
    g_free(tracee);
}

gboolean tracee_is_executing(const Tracee *tracee)
{
    return tracee->is_executing;
}

gboolean tracee_was_traced_unasked(const Tracee *tracee)
{
    return tracee->was_forked || tracee_stamp(tracee) > 0;
}

guint32 tracee_stamp(const Tracee *tracee)
{
    return tracee->exec.process.stamp;
}

/* ---- Uses ---- */

static KnownPath *find_path(const Tracee *tracee, guint64 id)
{
    KnownPath *known = g_hash_table_lookup(tracee->paths, &id);

    if (!known && tracee->old_paths)
        known = g_hash_table_lookup(tracee->old_paths, &id);
    return known;
}

/* No range may be held. */
static void add_path(Tracee *tracee, guint64 id, const char *path)
{
    gsize path_size = strlen(path) + 1;
    KnownPath *known = g_malloc(sizeof *known + path_size);

    *known = (KnownPath){.id = id};
    memcpy(known->path, path, path_size);
    if (g_hash_table_size(tracee->paths) >= PATHS_PER_GENERATION) {
        g_clear_pointer(&tracee->old_paths, g_hash_table_unref);
        tracee->old_paths = tracee->paths;
        tracee->paths = new_path_set();
    }
    g_hash_table_add(tracee->paths, known);
}

/* The directory of a FILE or NAME event, or NULL. It is valid until the next add_path(). */
static const char *take_directory(Tracee *tracee, const struct event *event, guint64 id,
                                  Texts *texts)
{
    if (event->flags & FLAG_WALK) {
        g_autofree char *path = take_walk(texts);
        add_path(tracee, id, path);
    }
    const KnownPath *known = find_path(tracee, id);
    return known ? known->path : NULL;
}

static void report_pages(const Tracee *tracee, enum preload_use use, const KnownPath *file,
                         guint64 first, guint64 last)
{
    const guint64 page_bytes = getpagesize();

    usage_report(tracee->host, tracee->pid, use, file->path, first * page_bytes,
                 (last - first + 1) * page_bytes);
}

void tracee_flush(Tracee *tracee)
{
    const KnownPath *file = g_steal_pointer(&tracee->held);

    if (file)
        report_pages(tracee, PRELOAD_USE_READ, file, tracee->held_first_page,
                     tracee->held_last_page);
}

void tracee_report_opens(Tracee *tracee)
{
    if (tracee->resolver)
        resolver_report_opens(tracee->resolver, tracee->pid);
}

static void add_range(Tracee *tracee, const struct event *event)
{
    KnownPath *file = find_path(tracee, event->range.id);
    guint64 first = event->range.first_page;
    guint64 last = MAX(first, event->range.last_page);

    if (!file)
        return;
    if (event->flags & FLAG_MAP && !file->is_mapped) {
        file->is_mapped = TRUE;
        tracee_flush(tracee);
        report_pages(tracee, PRELOAD_USE_MAP, file, first, last);
    }
    if (file == tracee->held && first >= tracee->held_first_page &&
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
    const char *name = take_text(texts);
    const char *directory = take_directory(tracee, event, event->file.directory_id, texts);
    if (!directory || find_path(tracee, event->file.id))
        return;

    g_autofree char *path =
        resolver_locate(resolver_of(tracee), event, to_device(event->file.device), directory, name);
    if (path && !will_retry(tracee) && tracee->host->accepts_file(tracee->host, path))
        add_path(tracee, event->file.id, path);
}

/* The lookup's name may be relative to the directory, which is NULL if it has no path. */
static void report_name(Tracee *tracee, const char *directory, Lookup lookup)
{
    g_autofree char *whole = NULL;

    if (lookup.name[0] != '/') {
        if (!directory)
            return;
        lookup.name = whole = g_strconcat(directory, "/", lookup.name, NULL);
    }
    resolver_report_name(resolver_of(tracee), &lookup);
}

static void add_name(Tracee *tracee, const struct event *event, Texts *texts)
{
    const char *directory = NULL;
    Lookup lookup = {
        .pid = tracee->pid,
        .name = take_text(texts),
        .flags = event->flags,
        .inode = event->name.inode,
        .parent_inode = event->name.parent_inode,
        .size_bytes = event->name.size_bytes,
    };

    if (event->flags & FLAG_FILE)
        lookup.file_name = take_text(texts);
    if (lookup.name[0] != '/')
        directory = take_directory(tracee, event, event->name.directory_id, texts);
    if (!resolver_check_root(resolver_of(tracee), event->name.root_token)) {
        g_clear_pointer(&tracee->resolver, resolver_unref);
        g_clear_pointer(&tracee->root, g_free);
    }
    report_name(tracee, directory, lookup);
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

/* ---- Execs ---- */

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

static void set_root(Tracee *tracee, Texts *texts)
{
    dev_t device = to_device(tracee->exec.process.root_device);
    char *root = take_walk(texts);
    g_autofree char *root_in_fs = take_walk(texts);

    g_free(tracee->root);
    g_free(tracee->host_root);
    tracee->root = root;
    tracee->host_root = context_locate(tracee->context, tracee->pid, device, root_in_fs, root);
    if (tracee->resolver && !view_reuse(resolver_view(tracee->resolver), tracee->pid,
                                        tracee->exec.process.namespace, root, tracee->host_root))
        g_clear_pointer(&tracee->resolver, resolver_unref);
}

static char *locate_program(Tracee *tracee, const char *kernel_path, const char *fs_path)
{
    const HostFs *hostfs = tracee->context->hostfs;
    dev_t device = to_device(tracee->exec.process.program_device);
    g_autofree char *path =
        context_locate(tracee->context, tracee->pid, device, fs_path, kernel_path);
    char *in_layers = NULL;

    if (major(device) == 0 &&
        (!path || hostfs_is_foreign_overlay(hostfs, mounts_find(hostfs->mounts, path))))
        in_layers = view_locate_in_layers(resolver_view(resolver_of(tracee)), kernel_path);
    return in_layers ? in_layers : g_steal_pointer(&path);
}

static gboolean begin_exec(Tracee *tracee, const struct event *event, Texts *texts)
{
    g_autofree char *program = take_walk(texts);
    g_autofree char *program_in_fs = take_walk(texts);

    tracee_flush(tracee);
    tracee->exec = *event;
    tracee->is_executing = TRUE;
    set_root(tracee, texts);
    drop_deferred(tracee);
    g_hash_table_remove_all(tracee->paths);
    g_clear_pointer(&tracee->old_paths, g_hash_table_unref);
    g_clear_pointer(&tracee->program, g_free);
    if (!(event->flags & FLAG_UNNAMED))
        tracee->program = locate_program(tracee, program, program_in_fs);
    return tracee->program && !will_retry(tracee) && !needs_arguments(tracee) &&
           report_app(tracee, tracee->program);
}

static gboolean finish_exec(Tracee *tracee, const struct event *event, Texts *texts)
{
    g_autofree char *directory = take_walk(texts);
    const char *name = take_text(texts);
    const char *interpreter = take_text(texts);
    g_auto(GStrv) arguments = procfs_parse_words(texts->next, texts->end - texts->next);
    gboolean is_reported = FALSE;

    if (event->flags & FLAG_UNNAMED)
        g_clear_pointer(&directory, g_free);
    if (tracee->program && needs_arguments(tracee)) {
        Invocation invocation = {tracee->program,
                                 tracee->exec.process.program_owner,
                                 tracee->exec.process.uid,
                                 event->comm,
                                 arguments,
                                 directory};
        if (!(tracee->exec.flags & FLAG_SCRIPT))
            invocation.executed = name;
        /* A shared view may remember a link that has changed since. */
        g_autoptr(View) view = new_view(tracee);
        g_autofree char *app = identity_name(view, &invocation);
        if (will_retry(tracee))
            return FALSE;
        is_reported = report_app(tracee, app);
    }
    if (!tracee->host->is_traced(tracee->host, tracee->pid))
        return is_reported;

    usage_report_arguments(tracee->host, tracee->pid, name, arguments, directory);
    report_name(tracee, directory, (Lookup){tracee->pid, name, FLAG_FOLLOW | FLAG_OPEN});
    if (tracee->exec.flags & FLAG_SCRIPT)
        report_name(tracee, directory, (Lookup){tracee->pid, interpreter, FLAG_FOLLOW});
    if (tracee->program)
        resolver_report_program(resolver_of(tracee), tracee->pid, tracee->program);
    return is_reported;
}

static void release_deferred(Tracee *tracee)
{
    if (!tracee->host->is_traced(tracee->host, tracee->pid))
        drop_deferred(tracee);
    while (tracee->deferred.length > 0) {
        gsize size = 0;
        const struct event *event = g_bytes_get_data(g_queue_peek_head(&tracee->deferred), &size);
        handle_use(tracee, event, size);
        if (will_retry(tracee))
            return;
        g_bytes_unref(g_queue_pop_head(&tracee->deferred));
    }
}

gboolean tracee_handle(Tracee *tracee, const struct event *event, gsize size)
{
    Texts texts = texts_of(event, size);
    gboolean is_reported = FALSE;

    if (event->type == EVENT_EXEC)
        return begin_exec(tracee, event, &texts);
    if (tracee->is_executing && event->type == EVENT_ARGUMENTS) {
        is_reported = finish_exec(tracee, event, &texts);
        if (will_retry(tracee))
            return is_reported;
    } else if (tracee->is_executing && tracee->deferred.length < MAX_DEFERRED_EVENTS) {
        g_queue_push_tail(&tracee->deferred, g_bytes_new(event, size));
        return FALSE;
    }
    /* The arguments have come, or so many uses have that the arguments must have been lost. */
    tracee->is_executing = FALSE;
    if (tracee->deferred.length > 0)
        release_deferred(tracee);
    if (event->type != EVENT_ARGUMENTS && !will_retry(tracee))
        handle_use(tracee, event, size);
    return is_reported;
}
