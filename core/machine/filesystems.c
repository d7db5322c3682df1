#include "machine/filesystems.h"

#include <glib-unix.h>

#include "catalog/appimage.h"

/* A volume can gain or lose a disk while it stays mounted, and nothing announces that. */
#define VOLUME_LIFE_US (60 * G_TIME_SPAN_SECOND)

typedef struct {
    Volume *volume;
    gint64 expires_us;
} CachedVolume;

typedef struct {
    char *sys_root;
    VolumeFinder *finder;
    GHashTable *by_device; /* dev_t -> CachedVolume */
} VolumeCache;

struct Filesystems {
    MountTable *table;
    VolumeCache *cache;
    guint source;
    void (*changed)(void *data);
    void (*mounted)(void *data, const Mount *mount);
    void *data;
};

static void cached_volume_free(gpointer data)
{
    CachedVolume *cached = data;

    volume_unref(cached->volume);
    g_free(cached);
}

static gboolean on_change(int fd, GIOCondition condition, gpointer data)
{
    Filesystems *filesystems = data;
    g_autoptr(GPtrArray) before = g_ptr_array_ref(filesystems->table->mounts);

    if (!mount_table_refresh(filesystems->table))
        return G_SOURCE_CONTINUE;
    /* Device numbers are reused. */
    g_hash_table_remove_all(filesystems->cache->by_device);
    if (filesystems->changed)
        filesystems->changed(filesystems->data);
    for (guint i = 0; filesystems->mounted && i < filesystems->table->mounts->len; i++) {
        const Mount *mount = filesystems->table->mounts->pdata[i];
        if (mount->class != MOUNT_MEMORY && !mounts_include(before, mount->device, mount->point))
            filesystems->mounted(filesystems->data, mount);
    }
    return G_SOURCE_CONTINUE;
}

Filesystems *filesystems_new(const char *proc_root)
{
    Filesystems *filesystems = g_new0(Filesystems, 1);

    filesystems->table = mount_table_new(proc_root);
    filesystems->cache = g_new0(VolumeCache, 1);
    filesystems->cache->by_device =
        g_hash_table_new_full(g_int64_hash, g_int64_equal, NULL, cached_volume_free);
    /* Ahead of scanners, which may be about to report from the new mount. */
    filesystems->source = g_unix_fd_add_full(G_PRIORITY_HIGH, filesystems->table->changed_fd,
                                             G_IO_IN, on_change, filesystems, NULL);
    return filesystems;
}

void filesystems_free(Filesystems *filesystems)
{
    g_source_remove(filesystems->source);
    g_hash_table_unref(filesystems->cache->by_device);
    g_clear_pointer(&filesystems->cache->finder, volume_finder_free);
    g_free(filesystems->cache->sys_root);
    g_free(filesystems->cache);
    mount_table_free(filesystems->table);
    g_free(filesystems);
}

const char *filesystems_refusal(const Config *config, const Mount *mount)
{
    if (mount && mount->bypasses_page_cache)
        return "it bypasses the page cache";
    if (mount && mount->class == MOUNT_REMOTE && !mount->is_local_fuse && !config->remote_fs)
        return "it is a network or FUSE filesystem, and system.remotefs is off";
    return NULL;
}

const Mount *filesystems_accept(const Filesystems *filesystems, const Config *config,
                                const char *path)
{
    /* In a chroot, the table has no entry for the root. */
    static const Mount unlisted = {.point = "/", .type = "", .options = "", .class = MOUNT_LOCAL};

    if (path[0] != '/' || appimage_inner_path(path) || !prefix_accepts(config->mapprefix, path))
        return NULL;
    const Mount *mount = mounts_find(filesystems->table->mounts, path);
    if (!mount)
        return &unlisted;
    return mount->class == MOUNT_MEMORY || filesystems_refusal(config, mount) ? NULL : mount;
}

static void use_sys_root(VolumeCache *cache, const char *sys_root)
{
    if (g_strcmp0(cache->sys_root, sys_root) == 0)
        return;
    g_hash_table_remove_all(cache->by_device);
    g_clear_pointer(&cache->finder, volume_finder_free);
    g_free(cache->sys_root);
    cache->sys_root = g_strdup(sys_root);
    cache->finder = volume_finder_new(sys_root);
}

VolumeFinder *filesystems_finder(const Filesystems *filesystems, const Config *config)
{
    use_sys_root(filesystems->cache, config->sys_root);
    return filesystems->cache->finder;
}

Volume *filesystems_volume(const Filesystems *filesystems, const Config *config, const Mount *mount)
{
    VolumeCache *cache = filesystems->cache;
    gint64 now_us = g_get_monotonic_time();

    use_sys_root(cache, config->sys_root);
    CachedVolume *cached = g_hash_table_lookup(cache->by_device, &mount->device);
    if (!cached || now_us > cached->expires_us) {
        cached = g_new(CachedVolume, 1);
        cached->volume = volume_find(cache->finder, filesystems->table->mounts, mount);
        cached->expires_us = now_us + VOLUME_LIFE_US;
        g_hash_table_replace(cache->by_device, &cached->volume->device, cached);
    }
    return volume_ref(cached->volume);
}

GPtrArray *filesystems_disks(const Filesystems *filesystems)
{
    const VolumeFinder *finder = filesystems->cache->finder;

    return finder ? volume_finder_disks(finder) : g_ptr_array_new();
}

GPtrArray *filesystems_mounts(const Filesystems *filesystems)
{
    return filesystems->table->mounts;
}

void filesystems_watch(Filesystems *filesystems, void (*changed)(void *data),
                       void (*mounted)(void *data, const Mount *mount), void *data)
{
    filesystems->changed = changed;
    filesystems->mounted = mounted;
    filesystems->data = data;
}

guint filesystems_generation(const Filesystems *filesystems)
{
    return filesystems->table->generation;
}
