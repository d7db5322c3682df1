#include "hostfs.h"

#include "autoclose.h"
#include "pathwalk.h"
#include "procfs.h"
#include "safeopen.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>
#include <unistd.h>

#include "libc.h"

#ifndef SYS_cachestat
#define SYS_cachestat 451 /* Linux 6.5 */
#endif
/* ext4 keeps a shorter link in its inode, and a longer one in a block that may have to be read. */
#define INLINE_LINK_BYTES 60

HostFs *hostfs_new(const char *proc_root)
{
    HostFs *hostfs = g_new0(HostFs, 1);

    hostfs->proc_root = g_strdup(proc_root && *proc_root ? proc_root : "/proc");
    hostfs->table = mount_table_new(hostfs->proc_root);
    hostfs->mounts = hostfs->table->mounts;
    hostfs->namespace = procfs_read_link(hostfs->proc_root, "self/ns/mnt");
    return hostfs;
}

void hostfs_free(HostFs *hostfs)
{
    mount_table_free(hostfs->table);
    g_free(hostfs->namespace);
    g_free(hostfs->proc_root);
    g_free(hostfs);
}

gboolean hostfs_refresh(HostFs *hostfs)
{
    gboolean has_changed = mount_table_refresh(hostfs->table);

    hostfs->mounts = hostfs->table->mounts;
    return has_changed;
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

char *hostfs_locate(const HostFs *hostfs, const GPtrArray *earlier, dev_t device,
                    const char *fs_path, const char *preferred)
{
    if (preferred && leads_to(hostfs, preferred, device, fs_path))
        return g_strdup(preferred);

    /* The table is in order of mounting, so a filesystem comes before its bind mounts. */
    for (guint i = 0; i < hostfs->mounts->len; i++) {
        const Mount *mount = g_ptr_array_index(hostfs->mounts, i);
        const char *rest = mount->device == device ? hostfs_below(fs_path, mount->root) : NULL;
        g_autofree char *path = rest ? hostfs_join(mount->point, rest) : NULL;
        if (path && leads_to(hostfs, path, device, fs_path) &&
            (major(device) != 0 || mounts_include(earlier, device, mount->point)))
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
        .changed_s = (double)status.stx_ctime.tv_sec + status.stx_ctime.tv_nsec / 1e9,
    };
    return TRUE;
}

/* ---- Lookups ---- */

typedef struct {
    FileFacts facts;
    char target[PATH_MAX]; /* empty unless it is a link */
} Probe;

/* Returns FALSE if it is `cached_only` and would have had to wait. */
static gboolean probe(const char *root, const char *path, gboolean cached_only, Probe *result)
{
    autoclose int root_fd = root ? open(root, O_PATH | O_CLOEXEC) : AT_FDCWD;
    autoclose int fd = safeopen_look_up(root_fd, path, cached_only);
    gboolean is_known = fd >= 0 || errno != EAGAIN;

    result->facts = (FileFacts){0};
    result->target[0] = '\0';
    if (fd < 0)
        return is_known;

    if (hostfs_cached_facts(fd, "", &result->facts) && S_ISLNK(result->facts.mode)) {
        is_known = !cached_only || result->facts.size_bytes < INLINE_LINK_BYTES;
        ssize_t length = is_known ? readlinkat(fd, "", result->target, PATH_MAX - 1) : 0;
        result->target[MAX(length, 0)] = '\0';
    }
    return is_known;
}

/* The argument is the root, which may be empty, a newline, and the path. */
static GBytes *probe_blocking(const char *argument)
{
    const char *newline = strchr(argument, '\n');
    g_autofree char *root = newline > argument ? g_strndup(argument, newline - argument) : NULL;
    Probe *result = g_new(Probe, 1);

    probe(root, newline + 1, FALSE, result);
    return g_bytes_new_take(result, sizeof *result);
}

gboolean hostfs_probe(const HostFs *hostfs, const char *root, const char *path, FileFacts *facts,
                      char **target)
{
    const Mount *mount = root ? NULL : mounts_find(hostfs->mounts, path);
    /* The way to a mount is always cached, but tmpfs and sysfs do not cache what lies below. */
    gboolean is_in_memory = mount && mount->class == MOUNT_MEMORY;
    g_autoptr(GBytes) answer = NULL;
    Probe cached;
    const Probe *result = &cached;

    if (!probe(root, path, hostfs->tasks && !is_in_memory, &cached)) {
        g_autofree char *argument = g_strconcat(root ? root : "", "\n", path, NULL);
        answer = task_queue_ask(hostfs->tasks, probe_blocking, argument);
        *facts = (FileFacts){0};
        if (!answer)
            return FALSE;
        result = g_bytes_get_data(answer, NULL);
    }
    *facts = result->facts;
    if (target && result->target[0])
        *target = g_strdup(result->target);
    return facts->mode != 0;
}

gboolean hostfs_may_touch(const HostFs *hostfs, const char *path)
{
    const Mount *mount = mounts_find(hostfs->mounts, path);

    return !mount || mount->class != MOUNT_REMOTE || (mount->is_local_fuse && !hostfs->tasks);
}

char *hostfs_real_path(const HostFs *hostfs, const char *path)
{
    g_auto(PathWalk) walk = path_walk_begin(path);

    for (;;) {
        const char *step = path_walk_step(&walk);
        g_autofree char *target = NULL;
        FileFacts facts;

        if (!hostfs_may_touch(hostfs, step) || !hostfs_probe(hostfs, NULL, step, &facts, &target) ||
            (target && !path_walk_follow(&walk, target)))
            return NULL;
        if (path_walk_has_ended(&walk))
            return g_strdup(step);
    }
}

gboolean hostfs_is_foreign_overlay(const HostFs *hostfs, const Mount *mount)
{
    if (!mount || !g_str_equal(mount->type, "overlay"))
        return FALSE;

    const Mount *root = mounts_find(hostfs->mounts, "/");
    return !root || root->device != mount->device;
}

/* ---- Reading ---- */

int hostfs_open_regular(const char *path, gboolean cached_only, guint64 *size_bytes)
{
    autoclose int path_fd = safeopen_look_up(AT_FDCWD, path, cached_only);
    FileFacts facts;

    if (path_fd < 0 || !hostfs_cached_facts(path_fd, "", &facts) || !S_ISREG(facts.mode))
        return -1;
    *size_bytes = facts.size_bytes;
    return safeopen_reopen(path_fd, facts.mode);
}

gssize hostfs_read_cached(int fd, void *buffer, gsize size)
{
    const guint64 range[2] = {0, size};
    guint64 page_counts[5] = {0}; /* struct cachestat, of which the first is the pages cached */

    /* Even RWF_NOWAIT starts the read of a missing page, and a full disk queue blocks that. */
    if (syscall(SYS_cachestat, fd, range, page_counts, 0) == 0 && page_counts[0] == 0)
        return -1;
    return preadv2(fd, &(struct iovec){buffer, size}, 1, 0, RWF_NOWAIT);
}

/* Returns NULL on failure, and if it is `cached_only` and would have had to wait. */
static char *read_start(const char *path, gsize limit_bytes, gboolean cached_only, gsize *length)
{
    guint64 size_bytes = 0;
    autoclose int fd = hostfs_open_regular(path, cached_only, &size_bytes);
    if (fd < 0)
        return NULL;

    gsize wanted = MIN(limit_bytes, size_bytes);
    g_autofree char *text = g_malloc(wanted + 1);
    gssize count = cached_only ? hostfs_read_cached(fd, text, wanted) : read(fd, text, wanted);
    if (count < 0 || (cached_only && (gsize)count < wanted))
        return NULL;
    text[count] = '\0';
    *length = count;
    return g_steal_pointer(&text);
}

/* For these two, the argument is the limit in bytes, followed at once by the absolute path. */
static GBytes *read_blocking(const char *argument)
{
    char *path = NULL;
    gsize limit_bytes = g_ascii_strtoull(argument, &path, 10);
    gsize length = 0;
    char *text = read_start(path, limit_bytes, FALSE, &length);

    return text ? g_bytes_new_take(text, length + 1) : NULL;
}

static GBytes *read_proc_blocking(const char *argument)
{
    char *path = NULL;
    gsize limit_bytes = g_ascii_strtoull(argument, &path, 10);
    gsize length = 0;
    char *text = procfs_read("", path + 1, limit_bytes, &length);

    return text ? g_bytes_new_take(text, length + 1) : NULL;
}

static char *ask_to_read(const HostFs *hostfs, BlockingCall call, const char *path,
                         gsize limit_bytes, gsize *length)
{
    g_autofree char *argument = g_strdup_printf("%" G_GSIZE_FORMAT "%s", limit_bytes, path);
    GBytes *answer = task_queue_ask(hostfs->tasks, call, argument);
    gsize size = 0;

    if (!answer)
        return NULL;
    char *text = g_bytes_unref_to_data(answer, &size);
    if (length)
        *length = size - 1;
    return text;
}

char *hostfs_read(const HostFs *hostfs, const char *path, gsize limit_bytes, gsize *length)
{
    const Mount *mount = mounts_find(hostfs->mounts, path);
    gsize count = 0;

    if (path[0] != '/' || (mount && mount->class == MOUNT_REMOTE))
        return NULL;
    char *text = read_start(path, limit_bytes, TRUE, &count);
    if (!text)
        return ask_to_read(hostfs, read_blocking, path, limit_bytes, length);
    if (length)
        *length = count;
    return text;
}

char *hostfs_read_proc(const HostFs *hostfs, const char *path, gsize limit_bytes, gsize *length)
{
    g_autofree char *absolute = g_canonicalize_filename(path, NULL);

    return ask_to_read(hostfs, read_proc_blocking, absolute, limit_bytes, length);
}
