#include "resolver.h"

#include "usage.h"

#include <elf.h>
#include <link.h>
#include <string.h>
#include <sys/stat.h>

/* A file is read soon after it is opened, so only the latest need be kept. */
#define MAX_OPENED_FILES 1024
/* Linkers put a program's headers and the name of its loader in its first page. */
#define PROGRAM_HEADER_BYTES 4096

typedef struct {
    guint64 size_bytes;
    pid_t pid;
    char path[];
} OpenedFile;

/* The directory of the latest name. Programs look up many names in one directory. */
typedef struct {
    pid_t pid;
    char *name;
    char *host_path; /* NULL unless it is one directory that the host can see */
    guint32 inode;
    gboolean is_missing;
} Directory;

struct PathResolver {
    const Context *context;
    View *view;
    guint32 root_token;
    GHashTable *opened; /* the inode's low 32 bits, which overlayfs keeps -> OpenedFile */
    Directory directory;
    char *program, *loader; /* the latest program, and its loader or NULL */
};

PathResolver *resolver_new(const Context *context, View *view)
{
    PathResolver *resolver = g_rc_box_new0(PathResolver);

    resolver->context = context;
    resolver->view = view;
    resolver->opened = g_hash_table_new_full(NULL, NULL, NULL, g_free);
    return resolver;
}

PathResolver *resolver_ref(PathResolver *resolver)
{
    return g_rc_box_acquire(resolver);
}

static void forget_directory(PathResolver *resolver)
{
    g_free(resolver->directory.name);
    g_free(resolver->directory.host_path);
    resolver->directory = (Directory){0};
}

static void resolver_clear(gpointer data)
{
    PathResolver *resolver = data;

    forget_directory(resolver);
    g_hash_table_unref(resolver->opened);
    view_free(resolver->view);
    g_free(resolver->program);
    g_free(resolver->loader);
}

void resolver_unref(PathResolver *resolver)
{
    g_rc_box_release_full(resolver, resolver_clear);
}

View *resolver_view(const PathResolver *resolver)
{
    return resolver->view;
}

gboolean resolver_check_root(PathResolver *resolver, guint32 root_token)
{
    if (!resolver->root_token)
        resolver->root_token = root_token;
    return resolver->root_token == root_token;
}

static gboolean will_retry(const PathResolver *resolver)
{
    return task_queue_will_retry(resolver->context->hostfs->tasks);
}

/* ---- Names ---- */

static void report_open(PathResolver *resolver, pid_t pid, const char *host_path, guint32 inode,
                        guint64 size_bytes)
{
    const Context *context = resolver->context;
    gsize path_size = strlen(host_path) + 1;
    OpenedFile *opened = g_malloc(sizeof *opened + path_size);

    opened->size_bytes = size_bytes;
    opened->pid = pid;
    memcpy(opened->path, host_path, path_size);
    if (g_hash_table_size(resolver->opened) >= MAX_OPENED_FILES)
        g_hash_table_remove_all(resolver->opened);
    g_hash_table_insert(resolver->opened, GUINT_TO_POINTER(inode), opened);

    if (context->reports_opens)
        usage_report(context->host, pid, PRELOAD_USE_OPEN, host_path, 0, size_bytes);
    else
        usage_report(context->host, pid, PRELOAD_USE_NAME, host_path, 0, 0);
}

void resolver_report_opens(PathResolver *resolver, pid_t pid)
{
    GHashTableIter iterator;
    const OpenedFile *opened = NULL;

    g_hash_table_iter_init(&iterator, resolver->opened);
    while (g_hash_table_iter_next(&iterator, NULL, (gpointer *)&opened)) {
        if (opened->pid == pid)
            usage_report(resolver->context->host, pid, PRELOAD_USE_OPEN, opened->path, 0,
                         opened->size_bytes);
    }
}

typedef struct {
    PathResolver *resolver;
    const Lookup *lookup;
} Walk;

static void report_step(void *data, const char *host_path, const FileFacts *facts, gboolean is_last)
{
    const Walk *walk = data;
    const struct preload_host *host = walk->resolver->context->host;
    const Lookup *lookup = walk->lookup;

    if (!host_path || (!is_last && !S_ISLNK(facts->mode)))
        return;
    if (S_ISREG(facts->mode) && lookup->flags & FLAG_OPEN)
        report_open(walk->resolver, lookup->pid, host_path, (guint32)facts->inode,
                    facts->size_bytes);
    else if (S_ISDIR(facts->mode) && lookup->flags & FLAG_LIST)
        usage_report(host, lookup->pid, PRELOAD_USE_DIRECTORY, host_path, 0, 0);
    else
        usage_report(host, lookup->pid, PRELOAD_USE_NAME, host_path, 0, 0);
}

/* Reports the links on the way to a directory, and the first name that is missing. */
static void enter_step(void *data, const char *host_path, const FileFacts *facts, gboolean is_last)
{
    const Walk *walk = data;
    Directory *directory = &walk->resolver->directory;

    if (S_ISLNK(facts->mode) || facts->mode == 0)
        report_step(data, host_path, facts, is_last);
    directory->is_missing = facts->mode == 0;
    if (is_last && S_ISDIR(facts->mode) && !facts->is_merged) {
        directory->host_path = g_strdup(host_path);
        directory->inode = (guint32)facts->inode;
    }
}

/* The directory's name is the first `length` bytes of the lookup's. */
static const Directory *enter_directory(PathResolver *resolver, const Lookup *lookup, gsize length)
{
    Directory *directory = &resolver->directory;

    if (directory->pid == lookup->pid && strncmp(directory->name, lookup->name, length) == 0 &&
        directory->name[length] == '\0')
        return directory;

    forget_directory(resolver);
    directory->name = g_strndup(lookup->name, length);
    g_free(
        view_resolve(resolver->view, directory->name, TRUE, enter_step, &(Walk){resolver, lookup}));
    if (!will_retry(resolver))
        directory->pid = lookup->pid;
    return directory;
}

/* Most events show that their last name is no link to be followed, so it needs no lookup. Returns
 * whether this was such a one. */
static gboolean report_plain_name(PathResolver *resolver, const Lookup *lookup)
{
    const char *slash = strrchr(lookup->name, '/');
    const char *last = slash + 1;
    gboolean is_open = (lookup->flags & FLAG_FILE) != 0;

    if (is_open && !g_str_equal(last, lookup->file_name))
        return FALSE;
    if (!is_open && !(lookup->flags & FLAG_MISSING) && lookup->flags & (FLAG_FOLLOW | FLAG_LIST))
        return FALSE;
    if (*last == '\0' || g_str_equal(last, ".") || g_str_equal(last, ".."))
        return FALSE;

    const Directory *directory = enter_directory(resolver, lookup, slash - lookup->name);
    if (will_retry(resolver) || (directory->is_missing && lookup->flags & FLAG_MISSING))
        return TRUE;
    if (!directory->host_path || (is_open && directory->inode != lookup->parent_inode))
        return FALSE;

    g_autofree char *path = hostfs_join(directory->host_path, slash);
    if (is_open)
        report_open(resolver, lookup->pid, path, lookup->inode, lookup->size_bytes);
    else
        usage_report(resolver->context->host, lookup->pid, PRELOAD_USE_NAME, path, 0, 0);
    return TRUE;
}

void resolver_report_name(PathResolver *resolver, const Lookup *lookup)
{
    view_set_process(resolver->view, lookup->pid);
    if (!report_plain_name(resolver, lookup))
        g_free(view_resolve(resolver->view, lookup->name, (lookup->flags & FLAG_FOLLOW) != 0,
                            report_step, &(Walk){resolver, lookup}));
}

/* ---- Programs ---- */

/* PT_INTERP, for a program of our own word size. */
static char *parse_loader_name(const char *bytes, gsize length)
{
    ElfW(Ehdr) header;
    ElfW(Phdr) segment;

    if (length < sizeof header + sizeof segment)
        return NULL;
    memcpy(&header, bytes, sizeof header);
    if (header.e_phentsize != sizeof segment || header.e_phoff > length - sizeof segment)
        return NULL;
    gsize count = MIN(header.e_phnum, (length - header.e_phoff) / sizeof segment);
    for (gsize i = 0; i < count; i++) {
        memcpy(&segment, bytes + header.e_phoff + i * sizeof segment, sizeof segment);
        if (segment.p_type == PT_INTERP && segment.p_offset < length &&
            bytes[segment.p_offset] == '/')
            return g_strndup(bytes + segment.p_offset, length - segment.p_offset);
    }
    return NULL;
}

void resolver_report_program(PathResolver *resolver, pid_t pid, const char *host_path)
{
    if (g_strcmp0(host_path, resolver->program) != 0) {
        gsize length = 0;
        g_autofree char *start =
            view_read_file(resolver->view, host_path, PROGRAM_HEADER_BYTES, &length);
        if (!start)
            return;
        g_free(resolver->program);
        g_free(resolver->loader);
        resolver->program = g_strdup(host_path);
        resolver->loader = parse_loader_name(start, length);
    }

    FileFacts facts;
    if (hostfs_probe(resolver->context->hostfs, NULL, host_path, &facts, NULL))
        report_open(resolver, pid, host_path, (guint32)facts.inode, facts.size_bytes);
    if (resolver->loader)
        resolver_report_name(resolver, &(Lookup){pid, resolver->loader, FLAG_FOLLOW | FLAG_OPEN});
}

/* ---- Inodes ---- */

static void keep_facts(void *data, const char *host_path, const FileFacts *facts, gboolean is_last)
{
    *(FileFacts *)data = *facts;
}

/* Under an overlay root the inode is a layer's, and the layer is some directory on its path. */
static char *search_overlay(PathResolver *resolver, guint32 inode, const char *fs_path)
{
    g_autofree char *root = view_resolve(resolver->view, "/", FALSE, NULL, NULL);
    const Mount *mount = root ? mounts_find(resolver->context->hostfs->mounts, root) : NULL;
    if (!mount || !g_str_equal(mount->type, "overlay"))
        return NULL;

    for (const char *suffix = fs_path; suffix; suffix = strchr(suffix + 1, '/')) {
        FileFacts facts;
        g_autofree char *path = view_resolve(resolver->view, suffix, FALSE, keep_facts, &facts);
        if (path && (guint32)facts.inode == inode)
            return g_steal_pointer(&path);
    }
    return NULL;
}

/* A newer mount than the settled ones may have taken the device number since the event. Only a
 * process that still lives proves that it has not. */
char *context_locate(const Context *context, pid_t pid, dev_t device, const char *fs_path,
                     const char *kernel_path)
{
    const HostFs *hostfs = context->hostfs;
    char *path = hostfs_locate(hostfs, context->settled_mounts, device, fs_path, kernel_path);

    if (path || context->settled_mounts == hostfs->mounts)
        return path;

    g_autofree char *directory = g_strdup_printf("%s/%d", hostfs->proc_root, pid);
    g_autofree char *root = procfs_read_link(directory, "root");
    return root ? hostfs_locate(hostfs, hostfs->mounts, device, fs_path, kernel_path) : NULL;
}

char *resolver_locate(PathResolver *resolver, const struct event *event, dev_t device,
                      const char *fs_directory, const char *name)
{
    guint32 inode = event->file.inode;
    /* Of hard links, bind mounts and layers, the path that was opened is the one the user knows.
     * Devices cannot be compared on btrfs or overlayfs, so the size confirms it. */
    const OpenedFile *opened = g_hash_table_lookup(resolver->opened, GUINT_TO_POINTER(inode));
    if (opened && opened->size_bytes == event->file.size_bytes)
        return g_strdup(opened->path);

    g_autofree char *fs_path = g_build_filename(fs_directory, name, NULL);
    char *path = search_overlay(resolver, inode, fs_path);
    if (path)
        return path;
    return context_locate(resolver->context, event->pid, device, fs_path, NULL);
}
