#include "hold/holdable.h"

#include <unistd.h>

struct Holdable {
    const Filesystems *filesystems;
    GArray *first_devices; /* dev_t: mounted at the start, and ever since */
    GPtrArray *mounts;     /* the table that the keys of `verdicts` belong to */
    GHashTable *verdicts;  /* Mount -> whether it is accepted */
};

static gboolean was_mounted_at_start(const Holdable *holdable, const Mount *mount)
{
    for (guint i = 0; i < holdable->first_devices->len; i++) {
        if (g_array_index(holdable->first_devices, dev_t, i) == mount->device)
            return TRUE;
    }
    return FALSE;
}

/* A system that runs from a card or a USB disk does not have that one unplugged. */
static gboolean can_be_unplugged(const Holdable *holdable, const Config *config, const Mount *mount)
{
    const Mount *root = mounts_find(holdable->mounts, "/");
    g_autoptr(Volume) volume = filesystems_volume(holdable->filesystems, config, mount);
    g_autoptr(Volume) system =
        root ? filesystems_volume(holdable->filesystems, config, root) : NULL;

    for (guint i = 0; i < volume->disks->len; i++) {
        if (disk_is_removable(volume->disks->pdata[i]) &&
            !(system && g_ptr_array_find(system->disks, volume->disks->pdata[i], NULL)))
            return TRUE;
    }
    return FALSE;
}

static gboolean judge(const Holdable *holdable, const Config *config, const Mount *mount)
{
    gboolean is_read_only = mount->options && g_str_has_prefix(mount->options, "ro");

    if (mount->class != MOUNT_LOCAL)
        return FALSE;
    if (g_str_equal(mount->point, "/"))
        return TRUE;
    /* Only root can make the copy of a mount that keeps the real one free: see offer.c. */
    return geteuid() == 0 && (is_read_only || was_mounted_at_start(holdable, mount)) &&
           !can_be_unplugged(holdable, config, mount);
}

gboolean holdable_accepts(Holdable *holdable, const Config *config, const char *path)
{
    const Mount *mount = filesystems_accept(holdable->filesystems, config, path);
    gpointer verdict = NULL;

    if (mount && !g_hash_table_lookup_extended(holdable->verdicts, mount, NULL, &verdict)) {
        verdict = GINT_TO_POINTER(judge(holdable, config, mount));
        g_hash_table_insert(holdable->verdicts, (gpointer)mount, verdict);
    }
    return verdict != NULL;
}

gboolean holdable_note_change(Holdable *holdable)
{
    g_autoptr(GPtrArray) old_mounts = holdable->mounts;
    g_autoptr(GHashTable) old_verdicts = holdable->verdicts;
    gboolean has_gone = FALSE;

    holdable->mounts = g_ptr_array_ref(filesystems_mounts(holdable->filesystems));
    holdable->verdicts = g_hash_table_new(NULL, NULL);
    for (guint i = 0; i < old_mounts->len; i++) {
        const Mount *old = old_mounts->pdata[i];
        if (!g_hash_table_lookup(old_verdicts, old))
            continue;
        has_gone |= !mounts_include(holdable->mounts, old->device, old->point);
        /* Its files may still be held, so its going must be noticed at a later change too. */
        for (guint j = 0; j < holdable->mounts->len; j++) {
            const Mount *mount = holdable->mounts->pdata[j];
            if (mount->device == old->device && g_str_equal(mount->point, old->point))
                g_hash_table_insert(holdable->verdicts, (gpointer)mount, GINT_TO_POINTER(TRUE));
        }
    }
    for (guint i = holdable->first_devices->len; i-- > 0;) {
        if (!mounts_include(holdable->mounts, g_array_index(holdable->first_devices, dev_t, i),
                            NULL))
            g_array_remove_index_fast(holdable->first_devices, i);
    }
    return has_gone;
}

Holdable *holdable_new(const Filesystems *filesystems)
{
    Holdable *holdable = g_new(Holdable, 1);

    *holdable =
        (Holdable){filesystems, g_array_new(FALSE, FALSE, sizeof(dev_t)),
                   g_ptr_array_ref(filesystems_mounts(filesystems)), g_hash_table_new(NULL, NULL)};
    for (guint i = 0; i < holdable->mounts->len; i++)
        g_array_append_val(holdable->first_devices, ((Mount *)holdable->mounts->pdata[i])->device);
    return holdable;
}

void holdable_free(Holdable *holdable)
{
    g_hash_table_unref(holdable->verdicts);
    g_ptr_array_unref(holdable->mounts);
    g_array_unref(holdable->first_devices);
    g_free(holdable);
}
