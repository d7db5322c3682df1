#include "mounts.h"

#include <string.h>
#include <sys/sysmacros.h>

static MountClass classify(const char *type)
{
    static const char *const remote[] = {"9p",    "afs",   "autofs",  "ceph",     "cifs",
                                         "coda",  "fuse",  "fuseblk", "gfs2",     "lustre",
                                         "ncpfs", "nfs",   "nfs4",    "ocfs2",    "orangefs",
                                         "smb3",  "smbfs", "vboxsf",  "virtiofs", NULL};
    static const char *const memory[] = {
        "binfmt_misc", "bpf",      "cgroup",  "cgroup2",   "configfs",   "debugfs",    "devpts",
        "devtmpfs",    "efivarfs", "fusectl", "hugetlbfs", "mqueue",     "nfsd",       "nsfs",
        "proc",        "pstore",   "ramfs",   "rootfs",    "rpc_pipefs", "securityfs", "selinuxfs",
        "sysfs",       "tmpfs",    "tracefs", NULL};

    if (g_strv_contains(remote, type) || g_str_has_prefix(type, "fuse."))
        return MOUNT_REMOTE;
    return g_strv_contains(memory, type) ? MOUNT_MEMORY : MOUNT_LOCAL;
}

static void mount_free(gpointer data)
{
    Mount *mount = data;

    g_free(mount->root);
    g_free(mount->point);
    g_free(mount->type);
    g_free(mount->source);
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
    mount->class = classify(mount->type);
    return mount;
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
    return mounts;
}

GPtrArray *mounts_read(const char *proc_root, const char *process)
{
    g_autofree char *path = g_build_filename(proc_root, process, "mountinfo", NULL);
    g_autofree char *text = NULL;

    return mounts_parse(g_file_get_contents(path, &text, NULL, NULL) ? text : "");
}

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
