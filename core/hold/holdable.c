#include "hold/holdable.h"

#include "util/log.h"

struct Holdable {
    const Filesystems *filesystems;
    GArray *read_only_devices; /* dev_t: seen read-only, and mounted ever since */
    GHashTable *refusals;      /* Mount -> what holdable_refusal() has said */
};

/* What "auto" stands for. A mount of one user's home is not among them: it goes at logout. */
static const char *const system_points[] = {"/",          "/gnu/store", "/home",     "/nix",
                                            "/nix/store", "/opt",       "/root",     "/usr",
                                            "/usr/local", "/var",       "/var/home", NULL};
/* These can never be remounted for writing. */
static const char *const image_types[] = {"erofs", "squashfs", NULL};

static gboolean was_read_only(const Holdable *holdable, const Mount *mount)
{
    for (guint i = 0; i < holdable->read_only_devices->len; i++) {
        if (g_array_index(holdable->read_only_devices, dev_t, i) == mount->device)
            return TRUE;
    }
    return FALSE;
}

static gboolean is_system(const Mount *mount)
{
    return mount && mount->class == MOUNT_LOCAL && g_strv_contains(system_points, mount->point);
}

/* As a Snap is. */
static gboolean is_image_on_system(const Holdable *holdable, const Config *config,
                                   const Mount *mount)
{
    g_autoptr(Volume) volume = filesystems_volume(holdable->filesystems, config, mount);

    return g_strv_contains(image_types, mount->type) && volume->image_path &&
           is_system(mounts_find(filesystems_mounts(holdable->filesystems), volume->image_path));
}

static const char *judge(const Holdable *holdable, const Config *config, const Mount *mount)
{
    const char *const *named = (const char *const *)config->hold_mounts;

    if (mount->class != MOUNT_LOCAL)
        return "it is not a local filesystem of the kernel's";
    if (g_strv_contains(named, mount->point))
        return NULL;
    if (!g_strv_contains(named, "auto"))
        return "system.holdmounts does not name it";
    if (!is_system(mount) && !is_image_on_system(holdable, config, mount))
        return "it may be unmounted, and system.holdmounts does not name it";
    /* An upgrade remounts it for writing and back. An open file that was replaced prevents that. */
    if (was_read_only(holdable, mount) && !g_strv_contains(image_types, mount->type))
        return "it has been mounted read-only, and system.holdmounts does not name it";
    return NULL;
}

const char *holdable_refusal(Holdable *holdable, const Config *config, const Mount *mount)
{
    gpointer refusal = NULL;

    if (!g_hash_table_lookup_extended(holdable->refusals, mount, NULL, &refusal)) {
        refusal = (gpointer)judge(holdable, config, mount);
        g_hash_table_insert(holdable->refusals, (gpointer)mount, refusal);
    }
    return refusal;
}

void holdable_note_change(Holdable *holdable)
{
    const GPtrArray *mounts = filesystems_mounts(holdable->filesystems);
    GArray *devices = holdable->read_only_devices;

    g_hash_table_remove_all(holdable->refusals);
    for (guint i = devices->len; i-- > 0;) {
        if (!mounts_include(mounts, g_array_index(devices, dev_t, i), NULL))
            g_array_remove_index_fast(devices, i);
    }
    for (guint i = 0; i < mounts->len; i++) {
        const Mount *mount = mounts->pdata[i];
        if (g_str_has_prefix(mount->options, "ro") && !was_read_only(holdable, mount))
            g_array_append_val(devices, mount->device);
    }
}

void holdable_announce(Holdable *holdable, const Config *config)
{
    for (char **point = config->hold_mounts; *point; point++) {
        if (g_str_equal(*point, "auto"))
            continue;
        const Mount *mount = mounts_find(filesystems_mounts(holdable->filesystems), *point);
        if (!mount || !g_str_equal(mount->point, *point))
            log_warning("system.holdmounts names %s, where nothing is mounted now", *point);
        else if (holdable_refusal(holdable, config, mount))
            log_warning("system.holdmounts names %s, but nothing is held there: %s", *point,
                        holdable_refusal(holdable, config, mount));
        else
            log_notice("pages are held on %s, so it is busy: run `preloadctl pause` before "
                       "unmounting it",
                       *point);
    }
}

Holdable *holdable_new(const Filesystems *filesystems)
{
    Holdable *holdable = g_new(Holdable, 1);

    *holdable = (Holdable){filesystems, g_array_new(FALSE, FALSE, sizeof(dev_t)),
                           g_hash_table_new(NULL, NULL)};
    holdable_note_change(holdable);
    return holdable;
}

void holdable_free(Holdable *holdable)
{
    g_hash_table_unref(holdable->refusals);
    g_array_unref(holdable->read_only_devices);
    g_free(holdable);
}
