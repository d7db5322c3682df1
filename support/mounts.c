#include "mounts.h"

#include <fcntl.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "autoclose.h"
#include "procfs.h"

/* Room for the kernel's default limit of 100,000 mounts. */
#define MAX_MOUNTINFO_BYTES (64 << 20)

/* ---- What a type of filesystem means for us ---- */

static MountClass classify(const Mount *mount)
{
    static const char *const memory[] = {
        "binfmt_misc", "bpf",      "cgroup",  "cgroup2",   "configfs",   "debugfs",    "devpts",
        "devtmpfs",    "efivarfs", "fusectl", "hugetlbfs", "mqueue",     "nfsd",       "nsfs",
        "proc",        "pstore",   "ramfs",   "rootfs",    "rpc_pipefs", "securityfs", "selinuxfs",
        "sysfs",       "tmpfs",    "tracefs", "binder",    "functionfs", "resctrl",    NULL};
    static const char *const local_without_device[] = {"aufs",  "bcachefs", "btrfs",   "ecryptfs",
                                                       "erofs", "jffs2",    "overlay", "shiftfs",
                                                       "ubifs", "zfs",      NULL};
    /* These have a block device, and still wait for a server or for other machines. */
    static const char *const remote_with_device[] = {"gfs2", "gpfs", "ocfs2", NULL};

    if (g_strv_contains(memory, mount->type))
        return MOUNT_MEMORY;
    if (g_strv_contains(local_without_device, mount->type))
        return MOUNT_LOCAL;
    /* No list of network and cluster filesystems stays complete, but they have no block device. */
    if (major(mount->device) == 0 || g_strv_contains(remote_with_device, mount->type) ||
        mount->is_local_fuse)
        return MOUNT_REMOTE;
    return MOUNT_LOCAL;
}

static gboolean bypasses_page_cache(const Mount *mount)
{
    static const char *const with_own_cache[] = {"beegfs", "gpfs", "zfs", NULL};
    g_auto(GStrv) options = g_strsplit(mount->options, ",", -1);

    return g_strv_contains(with_own_cache, mount->type) ||
           g_strv_contains((const char *const *)options, "dax") ||
           g_strv_contains((const char *const *)options, "dax=always");
}

/* ---- Parsing ---- */

static void mount_free(gpointer data)
{
    Mount *mount = data;

    g_free(mount->root);
    g_free(mount->point);
    g_free(mount->type);
    g_free(mount->source);
    g_free(mount->options);
    g_free(mount);
}

/* The kernel writes a space, tab, newline or backslash as three octal digits. */
static char *unescape(const char *field)
{
    GString *text = g_string_new(NULL);

    for (const char *p = field; *p; p++) {
        if (p[0] == '\\' && strspn(p + 1, "01234567") >= 3) {
            g_string_append_c(text, (char)((p[1] - '0') << 6 | (p[2] - '0') << 3 | (p[3] - '0')));
            p += 3;
        } else {
            g_string_append_c(text, *p);
        }
    }
    return g_string_free(text, FALSE);
}

/* ID PARENT MAJOR:MINOR ROOT POINT OPTIONS [TAG...] - TYPE SOURCE OPTIONS; see proc(5). */
static Mount *parse_line(const char *line)
{
    g_auto(GStrv) fields = g_strsplit(line, " ", -1);
    guint count = g_strv_length(fields);
    guint dash = 6;

    while (dash < count && !g_str_equal(fields[dash], "-"))
        dash++;
    if (dash + 2 >= count || fields[4][0] != '/')
        return NULL;

    char *colon = NULL;
    guint64 major_number = g_ascii_strtoull(fields[2], &colon, 10);
    if (*colon != ':')
        return NULL;

    Mount *mount = g_new(Mount, 1);
    mount->device = makedev(major_number, g_ascii_strtoull(colon + 1, NULL, 10));
    mount->root = unescape(fields[3]);
    mount->point = unescape(fields[4]);
    mount->type = g_strdup(fields[dash + 1]);
    mount->source = unescape(fields[dash + 2]);
    mount->options = g_strdup(dash + 3 < count ? fields[dash + 3] : "");
    mount->is_local_fuse = g_str_has_prefix(mount->type, "fuseblk");
    mount->class = classify(mount);
    mount->bypasses_page_cache = bypasses_page_cache(mount);
    return mount;
}

static gboolean is_troublesome(const Mount *mount)
{
    return mount->bypasses_page_cache ||
           (mount->class == MOUNT_REMOTE && !g_str_equal(mount->type, "autofs"));
}

static gboolean may_hold(const GPtrArray *mounts, const char *path)
{
    return path[0] == '/' && mounts_find(mounts, path) != NULL;
}

/* An overlay hands each read to a layer, so it hangs or bypasses the cache if a layer does. */
static void inherit_from_layers(const GPtrArray *mounts)
{
    g_autoptr(GPtrArray) troublesome = g_ptr_array_new();

    /* The table is in order of mounting, so layers come before their overlay. */
    for (guint i = 0; i < mounts->len; i++) {
        Mount *mount = mounts->pdata[i];
        g_autoptr(GPtrArray) layers = mount_layers(mount);
        GPtrArray earlier = {mounts->pdata, i};
        for (guint j = 0; j < layers->len; j++) {
            /* This spares a host of many containers a search of the whole table for each layer. */
            if (!may_hold(troublesome, layers->pdata[j]))
                continue;
            const Mount *below = mounts_find(&earlier, layers->pdata[j]);
            mount->bypasses_page_cache |= below->bypasses_page_cache;
            if (below->class == MOUNT_REMOTE)
                mount->class = MOUNT_REMOTE;
        }
        if (is_troublesome(mount))
            g_ptr_array_add(troublesome, mount);
    }
}

GPtrArray *mounts_parse(const char *text)
{
    GPtrArray *mounts = g_ptr_array_new_with_free_func(mount_free);
    g_auto(GStrv) lines = g_strsplit(text, "\n", -1);

    for (char **line = lines; *line; line++) {
        Mount *mount = parse_line(*line);
        if (mount)
            g_ptr_array_add(mounts, mount);
    }
    inherit_from_layers(mounts);
    return mounts;
}

GPtrArray *mounts_read(const char *proc_root, const char *process)
{
    g_autofree char *directory = g_build_filename(proc_root, process, NULL);
    g_autofree char *text = procfs_read(directory, "mountinfo", MAX_MOUNTINFO_BYTES, NULL);

    return mounts_parse(text ? text : "");
}

/* Folders are separated by colons, and a backslash takes the next character literally. */
static void add_layers(GPtrArray *layers, const char *list)
{
    g_autoptr(GString) folder = g_string_new(NULL);

    for (const char *p = list;; p++) {
        if (p[0] == '\\' && p[1] != '\0') {
            g_string_append_c(folder, *++p);
        } else if (*p != ':' && *p != '\0') {
            g_string_append_c(folder, *p);
        } else {
            if (folder->len > 0)
                g_ptr_array_add(layers, g_strdup(folder->str));
            g_string_truncate(folder, 0);
            if (*p == '\0')
                return;
        }
    }
}

GPtrArray *mount_layers(const Mount *mount)
{
    GPtrArray *layers = g_ptr_array_new_with_free_func(g_free);

    if (g_str_equal(mount->type, "ecryptfs"))
        g_ptr_array_add(layers, g_strdup(mount->source));
    if (!g_str_equal(mount->type, "overlay"))
        return layers;

    g_auto(GStrv) options = g_strsplit(mount->options, ",", -1);
    for (char **option = options; *option; option++) {
        const char *equals = strchr(*option, '=');
        g_autofree char *value = equals ? unescape(equals + 1) : NULL;
        if (g_str_has_prefix(*option, "lowerdir="))
            add_layers(layers, value);
        else if (g_str_has_prefix(*option, "upperdir="))
            g_ptr_array_insert(layers, 0, g_steal_pointer(&value));
        else if (g_str_has_prefix(*option, "lowerdir+=") || g_str_has_prefix(*option, "datadir+="))
            g_ptr_array_add(layers, g_steal_pointer(&value));
    }
    return layers;
}

/* ---- Searching ---- */

const Mount *mounts_find(const GPtrArray *mounts, const char *path)
{
    const Mount *best = NULL;
    size_t best_length = 0;

    for (guint i = 0; i < mounts->len; i++) {
        const Mount *mount = g_ptr_array_index(mounts, i);
        if (mount->point[1] != '\0' && mount->point[1] != path[1])
            continue;
        size_t length = mount->point[1] ? strlen(mount->point) : 0;
        /* Of two mounts on one point, the later is on top. */
        if (length >= best_length && strncmp(path, mount->point, length) == 0 &&
            (path[length] == '/' || path[length] == '\0')) {
            best = mount;
            best_length = length;
        }
    }
    return best;
}

gboolean mounts_include(const GPtrArray *mounts, dev_t device, const char *point)
{
    for (guint i = 0; i < mounts->len; i++) {
        const Mount *mount = mounts->pdata[i];
        if (mount->device == device && (!point || g_str_equal(mount->point, point)))
            return TRUE;
    }
    return FALSE;
}

/* ---- The live table ---- */

static gboolean take_change(const MountTable *table)
{
    struct epoll_event event;

    return epoll_wait(table->changed_fd, &event, 1, 0) > 0;
}

MountTable *mount_table_new(const char *proc_root)
{
    MountTable *table = g_new0(MountTable, 1);
    g_autofree char *path = g_build_filename(proc_root, "self", "mountinfo", NULL);
    /* The file is always readable, and the kernel wakes its readers at each change. A request for
     * EPOLLPRI would be used up by whoever polls first. */
    struct epoll_event edges = {.events = EPOLLIN | EPOLLET};

    table->proc_root = g_strdup(proc_root);
    table->mountinfo_fd = open(path, O_RDONLY | O_CLOEXEC);
    table->changed_fd = epoll_create1(EPOLL_CLOEXEC);
    /* This fails for a plain file, which is then read only once. */
    epoll_ctl(table->changed_fd, EPOLL_CTL_ADD, table->mountinfo_fd, &edges);
    take_change(table);
    table->mounts = mounts_read(proc_root, "self");
    return table;
}

void mount_table_free(MountTable *table)
{
    close_if_open(&table->changed_fd);
    close_if_open(&table->mountinfo_fd);
    g_ptr_array_unref(table->mounts);
    g_free(table->proc_root);
    g_free(table);
}

gboolean mount_table_refresh(MountTable *table)
{
    if (!take_change(table))
        return FALSE;
    g_ptr_array_unref(table->mounts);
    table->mounts = mounts_read(table->proc_root, "self");
    table->generation++;
    return TRUE;
}
