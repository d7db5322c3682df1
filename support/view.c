#include "view.h"

#include "layers.h"
#include "pathwalk.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define DELETED_SUFFIX " (deleted)"
#define ALL_PERMISSIONS (S_IRWXU | S_IRWXG | S_IRWXO)
/* More than a large program meets, and under 2 MB. */
#define MAX_REMEMBERED_NODES 4096
/* Events are handled in batches, and a lookup holds for the rest of its batch. */
#define NODE_LIFE_US (50 * G_TIME_SPAN_MILLISECOND)
/* A user can make 100,000 mounts, and each look at them would stall the loop. */
#define MAX_MOUNTINFO_BYTES (1 << 20)

struct View {
    const HostFs *hostfs;
    pid_t pid;
    char *directory;
    gboolean knows_root;
    char *kernel_root;
    char *host_root; /* for what `mounts` does not cover; NULL if the process is gone */
    guint namespace; /* 0 if unknown */
    gboolean has_own_mounts, must_read_mounts;
    char *mountinfo;
    GPtrArray *mounts;      /* NULL in the daemon's own namespace */
    GPtrArray *host_mounts; /* the daemon's mounts when `mounts` was last read, or NULL */
    guint host_generation;  /* of the daemon's table, at the last attempt to read `mounts` */
    GHashTable *nodes;      /* the process's path -> Node */
    gint64 nodes_expire_us;
    uid_t owner;    /* of its user namespace, if it has mounts of its own */
    Layers *layers; /* of the overlay that was last looked into, or NULL */
    dev_t layers_device;
};

typedef struct {
    char *host_path;
    char *target;
    FileFacts facts;
    gboolean is_remote;
} Node;

static void node_free(gpointer data)
{
    Node *node = data;

    g_free(node->host_path);
    g_free(node->target);
    g_free(node);
}

View *view_new(const HostFs *hostfs, pid_t pid)
{
    View *view = g_new0(View, 1);

    view->hostfs = hostfs;
    view_set_process(view, pid);
    return view;
}

View *view_new_for(const View *other, pid_t pid)
{
    return view_new(other->hostfs, pid);
}

void view_set_process(View *view, pid_t pid)
{
    if (view->directory && pid == view->pid)
        return;
    g_free(view->directory);
    view->pid = pid;
    view->directory = g_strdup_printf("%s/%d", view->hostfs->proc_root, pid);
}

void view_free(View *view)
{
    g_clear_pointer(&view->nodes, g_hash_table_unref);
    g_clear_pointer(&view->mounts, g_ptr_array_unref);
    g_clear_pointer(&view->host_mounts, g_ptr_array_unref);
    g_clear_pointer(&view->layers, layers_free);
    g_free(view->mountinfo);
    g_free(view->directory);
    g_free(view->kernel_root);
    g_free(view->host_root);
    g_free(view);
}

const char *view_directory(const View *view)
{
    return view->directory;
}

char *view_read_memory_file(const View *view, const char *name, gsize limit_bytes, gsize *length)
{
    g_autofree char *path = g_strconcat(view->directory, "/", name, NULL);

    return hostfs_read_proc(view->hostfs, path, limit_bytes, length);
}

char *view_read_file(const View *view, const char *host_path, gsize limit_bytes, gsize *length)
{
    return hostfs_read(view->hostfs, host_path, limit_bytes, length);
}

/* `link` is what /proc/PID/ns/mnt holds, or NULL. */
static guint parse_namespace(const char *link)
{
    const char *bracket = link ? strchr(link, '[') : NULL;

    return bracket ? (guint)g_ascii_strtoull(bracket + 1, NULL, 10) : 0;
}

static gboolean has_same_root_and_namespace(const View *view)
{
    g_autofree char *root = procfs_read_link(view->directory, "root");
    g_autofree char *namespace = procfs_read_link(view->directory, "ns/mnt");

    return g_strcmp0(root, view->kernel_root) == 0 && parse_namespace(namespace) == view->namespace;
}

static void load_mounts(View *view)
{
    g_autofree char *text = procfs_read(view->directory, "mountinfo", MAX_MOUNTINFO_BYTES, NULL);

    view->must_read_mounts = FALSE;
    view->host_generation = view->hostfs->table->generation;
    /* If the process has gone, or has left this root or namespace, the earlier table stays. */
    if (view->mounts && (!text || !has_same_root_and_namespace(view)))
        return;
    if (text) {
        g_clear_pointer(&view->host_mounts, g_ptr_array_unref);
        view->host_mounts = g_ptr_array_ref(view->hostfs->table->mounts);
    }
    if (view->mounts && g_strcmp0(text, view->mountinfo) == 0)
        return;
    g_clear_pointer(&view->mounts, g_ptr_array_unref);
    view->mounts = mounts_parse(text ? text : "");
    view->nodes_expire_us = 0;
    g_clear_pointer(&view->layers, layers_free);
    view->owner = text && strstr(text, " - overlay ") ? procfs_read_namespace_owner(view->directory)
                                                      : PROC_NO_UID;
    g_free(view->mountinfo);
    view->mountinfo = g_steal_pointer(&text);
}

static void set_root(View *view, guint namespace, const char *kernel_root, const char *host_root)
{
    view->knows_root = TRUE;
    view->namespace = namespace;
    view->kernel_root = g_strdup(kernel_root);
    view->host_root = g_strdup(host_root);
    view->has_own_mounts = namespace != parse_namespace(view->hostfs->namespace);
    view->must_read_mounts = view->has_own_mounts;
}

static void load(View *view)
{
    if (!view->knows_root) {
        g_autofree char *root = procfs_read_link(view->directory, "root");
        g_autofree char *namespace = procfs_read_link(view->directory, "ns/mnt");
        set_root(view, parse_namespace(namespace), root, root);
    }
    /* After a change to the daemon's mounts, a device number may mean another filesystem. */
    if (view->must_read_mounts ||
        (view->mounts && view->host_generation != view->hostfs->table->generation))
        load_mounts(view);
}

View *view_new_rooted(const HostFs *hostfs, pid_t pid, guint namespace, const char *kernel_root,
                      const char *host_root)
{
    View *view = view_new(hostfs, pid);

    set_root(view, namespace, kernel_root, host_root);
    return view;
}

gboolean view_reuse(View *view, pid_t pid, guint namespace, const char *kernel_root,
                    const char *host_root)
{
    if (namespace != view->namespace || g_strcmp0(kernel_root, view->kernel_root) != 0 ||
        g_strcmp0(host_root, view->host_root) != 0)
        return FALSE;
    view_set_process(view, pid);
    view->must_read_mounts = view->has_own_mounts;
    return TRUE;
}

char *view_own_path(View *view, const char *kernel_path)
{
    load(view);
    const char *rest = view->kernel_root ? hostfs_below(kernel_path, view->kernel_root) : NULL;

    return rest ? hostfs_join("/", rest) : NULL;
}

/* Where a path of the process lies. */
typedef struct {
    const Mount *mount; /* that holds it, or NULL */
    gboolean is_in_layers;
} Whereabouts;

/* Where the host sees a file of one of the process's mounts, or NULL. */
static char *locate_on_host(const View *view, const Mount *mount, const char *fs_path,
                            const char *preferred)
{
    const GPtrArray *earlier = view->host_mounts ? view->host_mounts : view->hostfs->mounts;

    return hostfs_locate(view->hostfs, earlier, mount->device, fs_path, preferred);
}

/* NULL if the task will be run again. */
static Layers *find_layers(View *view, const Mount *overlay)
{
    if (view->layers && view->layers_device == overlay->device)
        return view->layers;

    g_clear_pointer(&view->layers, layers_free);
    /* An overlay that the host can see was mounted by root, or with root's help. */
    g_autofree char *top = locate_on_host(view, overlay, "/", NULL);
    const Mount *seen = top ? mounts_find(view->hostfs->mounts, top) : NULL;
    view->layers = layers_new(view->hostfs, seen ? seen : overlay, seen ? 0 : view->owner);
    view->layers_device = overlay->device;
    if (task_queue_will_retry(view->hostfs->tasks))
        g_clear_pointer(&view->layers, layers_free);
    return view->layers;
}

/* By the mount tables, and for a container by its layers. A container's overlay is one that is the
 * process's root, or that the host cannot see. Any other is a folder like the rest. */
static char *translate(View *view, const char *own_path, Whereabouts *where)
{
    const HostFs *hostfs = view->hostfs;
    g_autofree char *path = view->host_root ? hostfs_join(view->host_root, own_path) : NULL;
    g_autofree char *fs_path = NULL;
    const Mount *mount = view->mounts ? mounts_find(view->mounts, own_path) : NULL;
    gboolean is_root = FALSE;

    if (mount) {
        g_autofree char *preferred = path;
        fs_path = hostfs_path_within(mount, own_path);
        path = locate_on_host(view, mount, fs_path, preferred);
        is_root = g_str_equal(mount->point, "/");
    } else if (path && (mount = mounts_find(hostfs->mounts, path))) {
        fs_path = hostfs_path_within(mount, path);
        is_root = hostfs_below(view->host_root, mount->point) != NULL;
    }
    *where = (Whereabouts){mount};
    if (!mount || (path && !is_root) || !hostfs_is_foreign_overlay(hostfs, mount))
        return g_steal_pointer(&path);

    Layers *layers = find_layers(view, mount);
    where->is_in_layers = !layers || layers_are_visible(layers);
    if (!where->is_in_layers)
        return g_steal_pointer(&path);
    return layers ? layers_find(layers, fs_path) : NULL;
}

char *view_locate_in_layers(View *view, const char *kernel_path)
{
    Whereabouts where = {0};
    g_autofree char *own_path = view_own_path(view, kernel_path);
    g_autofree char *path = own_path ? translate(view, own_path, &where) : NULL;

    return where.is_in_layers ? g_steal_pointer(&path) : NULL;
}

/* ---- Files that the kernel has named ---- */

typedef struct {
    const FileFacts *file;      /* one of these two is set */
    const ProcMapping *mapping; /* its device is the mount's, which on btrfs is not the file's */
    guint64 size_bytes;
} Wanted;

static gboolean is_wanted(View *view, const char *path, gboolean replaced, Wanted *wanted)
{
    const Mount *mount = mounts_find(view->hostfs->mounts, path);
    const FileFacts *file = wanted->file;
    FileFacts found;

    wanted->size_bytes = G_MAXUINT64;
    if (mount && mount->class == MOUNT_REMOTE)
        return mount->device == (file ? file->device : wanted->mapping->device) &&
               replaced == (file ? file->unlinked : replaced) &&
               !g_str_has_suffix(path, DELETED_SUFFIX);
    if (!hostfs_probe(view->hostfs, NULL, path, &found, NULL) ||
        (found.mode & S_IFMT) != (file ? file->mode & S_IFMT : S_IFREG))
        return FALSE;
    wanted->size_bytes = found.size_bytes;

    /* Overlayfs has devices and inodes of its own, and which of them shows varies by kernel. */
    gboolean is_overlay = mount && g_str_equal(mount->type, "overlay");
    if (file && replaced)
        return (found.device == file->device || is_overlay) && found.owner == file->owner;
    if (file)
        return found.device == file->device && found.inode == file->inode;
    if (mount && mount->device != wanted->mapping->device && !is_overlay)
        return FALSE;
    return replaced || (guint32)found.inode == (guint32)wanted->mapping->inode;
}

/* A layer's file has neither the device nor always the inode that the overlay shows. */
static gboolean is_wanted_in_layer(View *view, const char *path, Wanted *wanted)
{
    FileFacts found;

    if (!hostfs_probe(view->hostfs, NULL, path, &found, NULL))
        return FALSE;
    wanted->size_bytes = found.size_bytes;
    return (found.mode & S_IFMT) == (wanted->file ? wanted->file->mode & S_IFMT : S_IFREG);
}

static char *locate_exactly(View *view, const char *kernel_path, gboolean replaced, Wanted *wanted)
{
    const HostFs *hostfs = view->hostfs;
    /* The inode proves a path right. A replaced file has no such proof, so the tables decide. */
    gboolean is_proven = !replaced && is_wanted(view, kernel_path, FALSE, wanted);

    if (is_proven && !hostfs_is_foreign_overlay(hostfs, mounts_find(hostfs->mounts, kernel_path)))
        return g_strdup(kernel_path);

    Whereabouts where = {0};
    g_autofree char *own_path = view_own_path(view, kernel_path);
    g_autofree char *path = own_path ? translate(view, own_path, &where) : NULL;
    if (where.is_in_layers)
        return path && is_wanted_in_layer(view, path, wanted) ? g_steal_pointer(&path) : NULL;
    if (is_proven)
        return g_strdup(kernel_path);
    if (!own_path && replaced && !view->mounts)
        path = g_strdup(kernel_path);
    return path && is_wanted(view, path, replaced, wanted) ? g_steal_pointer(&path) : NULL;
}

static char *locate(View *view, const char *kernel_path, Wanted *wanted)
{
    /* Any name can be given to a memfd, such as "memfd:/../usr/bin/x". */
    if (kernel_path[0] != '/' || strstr(kernel_path, "/../") || strstr(kernel_path, "/./") ||
        strstr(kernel_path, "//"))
        return NULL;

    char *path = locate_exactly(view, kernel_path, FALSE, wanted);
    if (path || !g_str_has_suffix(kernel_path, DELETED_SUFFIX))
        return path;

    g_autofree char *former = g_strndup(kernel_path, strlen(kernel_path) - strlen(DELETED_SUFFIX));
    return locate_exactly(view, former, TRUE, wanted);
}

char *view_locate(View *view, const char *kernel_path, const FileFacts *facts)
{
    return locate(view, kernel_path, &(Wanted){.file = facts});
}

char *view_locate_link(View *view, const char *name, FileFacts *facts)
{
    g_autofree char *kernel_path = procfs_read_link(view->directory, name);
    g_autofree char *link = g_strconcat(view->directory, "/", name, NULL);

    if (!kernel_path || kernel_path[0] != '/' || !hostfs_cached_facts(AT_FDCWD, link, facts) ||
        !S_ISREG(facts->mode))
        return NULL;
    return view_locate(view, kernel_path, facts);
}

char *view_locate_mapping(View *view, const ProcMapping *mapping, guint64 *size_bytes)
{
    Wanted wanted = {.mapping = mapping};
    g_autofree char *unescaped = NULL;

    /* A backslash is not escaped, so \012 may or may not be a newline. The link has no escapes. */
    if (strstr(mapping->path, "\\012")) {
        g_autofree char *link =
            g_strdup_printf("map_files/%" G_GINT64_MODIFIER "x-%" G_GINT64_MODIFIER "x",
                            mapping->start, mapping->end);
        unescaped = procfs_read_link(view->directory, link);
    }

    char *path = locate(view, unescaped ? unescaped : mapping->path, &wanted);
    *size_bytes = wanted.size_bytes;
    return path;
}

/* ---- Names that the process has used ---- */

/* A sandbox's root is often a tmpfs of its own, with links such as /lib that matter. */
static void probe_inside(View *view, const char *own_path, Node *node)
{
    g_autofree char *root = g_strconcat(view->directory, "/root", NULL);
    FileFacts root_facts;

    if (hostfs_cached_facts(AT_FDCWD, root, &root_facts))
        hostfs_probe(view->hostfs, root, own_path + 1, &node->facts, &node->target);
    else
        node->facts.mode = S_IFDIR | ALL_PERMISSIONS;
}

static Node *examine(View *view, const char *own_path)
{
    Whereabouts where;
    Node *node = g_new0(Node, 1);

    node->host_path = translate(view, own_path, &where);
    const Mount *mount = where.mount;
    node->is_remote = mount && mount->class == MOUNT_REMOTE;
    if (node->is_remote)
        node->facts.mode = S_IFDIR | ALL_PERMISSIONS;
    else if (mount && g_str_equal(mount->type, "proc"))
        return node; /* its links would be read as ours */
    else if (node->host_path)
        hostfs_probe(view->hostfs, NULL, node->host_path, &node->facts, &node->target);
    else if (mount && !where.is_in_layers)
        probe_inside(view, own_path, node);
    node->facts.is_merged = where.is_in_layers;
    return node;
}

static void expire_nodes(View *view)
{
    gint64 now_us = g_get_monotonic_time();

    if (!view->nodes)
        view->nodes = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, node_free);
    if (now_us >= view->nodes_expire_us || g_hash_table_size(view->nodes) >= MAX_REMEMBERED_NODES) {
        g_hash_table_remove_all(view->nodes);
        view->nodes_expire_us = now_us + NODE_LIFE_US;
    }
}

/* NULL if the lookup has been handed to a thread. */
static const Node *find_node(View *view, const char *own_path)
{
    Node *node = g_hash_table_lookup(view->nodes, own_path);
    if (node)
        return node;

    node = examine(view, own_path);
    if (task_queue_will_retry(view->hostfs->tasks)) {
        node_free(node);
        return NULL;
    }
    g_hash_table_insert(view->nodes, g_strdup(own_path), node);
    return node;
}

char *view_resolve(View *view, const char *name, gboolean follow_last, ViewVisit visit, void *data)
{
    g_auto(PathWalk) walk = path_walk_begin(name);

    load(view);
    expire_nodes(view);
    for (const Node *node; (node = find_node(view, path_walk_step(&walk)));) {
        gboolean at_end = path_walk_has_ended(&walk);
        gboolean follows =
            node->target && (follow_last || !at_end) && path_walk_follow(&walk, node->target);
        gboolean is_last = !follows && (at_end || !S_ISDIR(node->facts.mode));
        FileFacts facts = node->facts;
        if (is_last && node->is_remote)
            facts.mode = S_IFREG | ALL_PERMISSIONS;
        if (visit)
            visit(data, node->host_path, &facts, is_last);
        if (is_last)
            return at_end && facts.mode ? g_strdup(node->host_path) : NULL;
    }
    return NULL;
}
