#include "hostfs.h"

#include "procfs.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/openat2.h>
#include <poll.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

HostFs *hostfs_new(const char *proc_root)
{
    HostFs *hostfs = g_new(HostFs, 1);

    hostfs->proc_root = g_strdup(proc_root && *proc_root ? proc_root : "/proc");
    g_autofree char *mountinfo = g_strconcat(hostfs->proc_root, "/self/mountinfo", NULL);
    hostfs->mountinfo_fd = open(mountinfo, O_RDONLY | O_CLOEXEC);
    hostfs->mounts = mounts_read(hostfs->proc_root, "self");
    hostfs->namespace = procfs_read_link(hostfs->proc_root, "self/ns/mnt");
    return hostfs;
}

void hostfs_free(HostFs *hostfs)
{
    if (hostfs->mountinfo_fd >= 0)
        close(hostfs->mountinfo_fd);
    g_ptr_array_unref(hostfs->mounts);
    g_free(hostfs->namespace);
    g_free(hostfs->proc_root);
    g_free(hostfs);
}

gboolean hostfs_refresh(HostFs *hostfs)
{
    struct pollfd change = {.fd = hostfs->mountinfo_fd, .events = POLLPRI};

    if (poll(&change, 1, 0) <= 0)
        return FALSE;
    g_ptr_array_unref(hostfs->mounts);
    hostfs->mounts = mounts_read(hostfs->proc_root, "self");
    return TRUE;
}

const char *hostfs_below(const char *path, const char *directory)
{
    if (g_str_equal(directory, "/"))
        return g_str_equal(path, "/") ? "" : path;

    gsize length = strlen(directory);
    gboolean is_below =
        strncmp(path, directory, length) == 0 && (path[length] == '/' || path[length] == '\0');
    return is_below ? path + length : NULL;
}

char *hostfs_join(const char *directory, const char *rest)
{
    if (*rest == '\0' || g_str_equal(rest, "/"))
        return g_strdup(directory);
    return g_strconcat(g_str_equal(directory, "/") ? "" : directory, rest, NULL);
}

char *hostfs_path_within(const Mount *mount, const char *path)
{
    return hostfs_join(mount->root, hostfs_below(path, mount->point));
}

static gboolean leads_to(const HostFs *hostfs, const char *path, dev_t device, const char *fs_path)
{
    const Mount *mount = mounts_find(hostfs->mounts, path);
    if (!mount || mount->device != device)
        return FALSE;

    g_autofree char *within = hostfs_path_within(mount, path);
    return g_str_equal(within, fs_path);
}

char *hostfs_locate(const HostFs *hostfs, dev_t device, const char *fs_path, const char *preferred)
{
    if (preferred && leads_to(hostfs, preferred, device, fs_path))
        return g_strdup(preferred);

    /* The table is in order of mounting, so a filesystem comes before its bind mounts. */
    for (guint i = 0; i < hostfs->mounts->len; i++) {
        const Mount *mount = g_ptr_array_index(hostfs->mounts, i);
        const char *rest = mount->device == device ? hostfs_below(fs_path, mount->root) : NULL;
        g_autofree char *path = rest ? hostfs_join(mount->point, rest) : NULL;
        if (path && leads_to(hostfs, path, device, fs_path))
            return g_steal_pointer(&path);
    }
    return NULL;
}

gboolean hostfs_cached_facts(int fd, const char *path, FileFacts *facts)
{
    struct statx status;

    *facts = (FileFacts){0};
    if (statx(fd, path, AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_BASIC_STATS, &status) < 0)
        return FALSE;
    *facts = (FileFacts){
        .mode = status.stx_mode,
        .device = makedev(status.stx_dev_major, status.stx_dev_minor),
        .inode = status.stx_ino,
        .size_bytes = status.stx_size,
        .owner = status.stx_uid,
        .group = status.stx_gid,
        .unlinked = status.stx_nlink == 0,
    };
    return TRUE;
}

static int open_path(int directory_fd, const char *path)
{
    /* A link swapped into the path could lead onto a mount that hangs. */
    struct open_how how = {.flags = O_PATH | O_NOFOLLOW | O_CLOEXEC,
                           .resolve = RESOLVE_NO_SYMLINKS};
    int fd = (int)syscall(SYS_openat2, directory_fd, path, &how, sizeof how);

    /* Before Linux 5.6, or under a seccomp filter that is as old. */
    if (fd < 0 && (errno == ENOSYS || errno == EPERM))
        fd = openat(directory_fd, path, (int)how.flags);
    return fd;
}

gboolean hostfs_probe(int directory_fd, const char *path, FileFacts *facts, char **target)
{
    int fd = open_path(directory_fd, path);

    *facts = (FileFacts){0};
    if (fd < 0)
        return FALSE;

    gboolean found = hostfs_cached_facts(fd, "", facts);
    if (target && S_ISLNK(facts->mode)) {
        char text[PATH_MAX];
        ssize_t length = readlinkat(fd, "", text, sizeof text);
        *target = length > 0 ? g_strndup(text, length) : NULL;
    }
    close(fd);
    return found;
}

int hostfs_open_regular(const char *path)
{
    int path_fd = open_path(AT_FDCWD, path);
    if (path_fd < 0)
        return -1;

    FileFacts facts;
    g_autofree char *link = g_strdup_printf("/proc/self/fd/%d", path_fd);
    int fd = hostfs_cached_facts(path_fd, "", &facts) && S_ISREG(facts.mode)
                 ? open(link, O_RDONLY | O_NONBLOCK | O_NOATIME | O_CLOEXEC)
                 : -1;
    close(path_fd);
    return fd;
}
