#include "machine/filesystems.h"

#include <fcntl.h>
#include <glib-unix.h>
#include <unistd.h>

struct Filesystems {
    char *proc_root;
    GPtrArray *mounts;
    int fd;
    guint source, generation;
};

static gboolean on_change(int fd, GIOCondition condition, gpointer data)
{
    Filesystems *filesystems = data;

    g_ptr_array_unref(filesystems->mounts);
    filesystems->mounts = mounts_read(filesystems->proc_root, "self");
    filesystems->generation++;
    return G_SOURCE_CONTINUE;
}

Filesystems *filesystems_new(const char *proc_root)
{
    Filesystems *filesystems = g_new0(Filesystems, 1);
    g_autofree char *path = g_build_filename(proc_root, "self", "mountinfo", NULL);

    filesystems->proc_root = g_strdup(proc_root);
    filesystems->fd = open(path, O_RDONLY | O_CLOEXEC);
    filesystems->mounts = mounts_read(proc_root, "self");
    /* Ahead of scanners, which may be about to report from the new mount. */
    if (filesystems->fd >= 0)
        filesystems->source = g_unix_fd_add_full(G_PRIORITY_HIGH, filesystems->fd,
                                                 G_IO_PRI | G_IO_ERR, on_change, filesystems, NULL);
    return filesystems;
}

void filesystems_free(Filesystems *filesystems)
{
    if (filesystems->fd >= 0) {
        g_source_remove(filesystems->source);
        close(filesystems->fd);
    }
    g_ptr_array_unref(filesystems->mounts);
    g_free(filesystems->proc_root);
    g_free(filesystems);
}

const Mount *filesystems_accept(const Filesystems *filesystems, const Config *config,
                                const char *path)
{
    /* In a chroot, the table has no entry for the root. */
    static const Mount unlisted = {.point = "/", .class = MOUNT_LOCAL};

    if (path[0] != '/' || !prefix_accepts(config->mapprefix, path))
        return NULL;
    const Mount *mount = mounts_find(filesystems->mounts, path);
    if (!mount)
        return &unlisted;
    return mount->class == MOUNT_LOCAL || (mount->class == MOUNT_REMOTE && config->remote_fs)
               ? mount
               : NULL;
}

guint filesystems_generation(const Filesystems *filesystems)
{
    return filesystems->generation;
}
