#include "layers.h"

#include <string.h>
#include <sys/stat.h>

/* SUB_UID_MIN in login.defs. Users have such folders inside their own. */
#define FIRST_SUBORDINATE_UID 100000
/* Docker's limit. */
#define MAX_LAYERS 128

struct Layers {
    const HostFs *hostfs;
    uid_t owner;
    GPtrArray *folders;     /* host paths, from the top down */
    GHashTable *searchable; /* the set of folders that the owner is known to reach */
};

static gboolean may_search(Layers *layers, const char *folder)
{
    FileFacts facts;

    if (g_hash_table_contains(layers->searchable, folder))
        return TRUE;
    if (!hostfs_probe(layers->hostfs, NULL, folder, &facts, NULL) ||
        !(facts.mode & S_IXOTH || facts.owner == layers->owner ||
          facts.owner >= FIRST_SUBORDINATE_UID))
        return FALSE;
    g_hash_table_add(layers->searchable, g_strdup(folder));
    return TRUE;
}

static gboolean may_reach(Layers *layers, const char *path)
{
    for (const char *end = path; layers->owner != 0 && (end = strchr(end + 1, '/'));) {
        g_autofree char *folder = g_strndup(path, (gsize)(end - path));
        if (!may_search(layers, folder))
            return FALSE;
    }
    return TRUE;
}

/* Engines shorten a long list of layers by mounting from their own folder. That is above `anchor`.
 */
static char *find_relative(const HostFs *hostfs, const char *spelling, const char *anchor)
{
    g_autofree char *base = g_strdup(anchor);

    for (char *slash; (slash = strrchr(base, '/')) && slash > base;) {
        *slash = '\0';
        g_autofree char *path = g_build_filename(base, spelling, NULL);
        char *found = hostfs_real_path(hostfs, path);
        if (found)
            return found;
    }
    return NULL;
}

Layers *layers_new(const HostFs *hostfs, const Mount *overlay, uid_t owner)
{
    g_autoptr(GPtrArray) spellings = mount_layers(overlay);
    const char *anchor = overlay->point;
    Layers *layers = g_new(Layers, 1);

    *layers = (Layers){hostfs, owner, g_ptr_array_new_with_free_func(g_free),
                       g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL)};
    for (guint i = 0; i < MIN(spellings->len, MAX_LAYERS); i++) {
        const char *spelling = spellings->pdata[i];
        g_autofree char *folder = spelling[0] == '/' ? hostfs_real_path(hostfs, spelling)
                                                     : find_relative(hostfs, spelling, anchor);
        if (i == 0 && spelling[0] == '/')
            anchor = spelling;
        if (folder && may_reach(layers, folder))
            g_ptr_array_add(layers->folders, g_steal_pointer(&folder));
    }
    return layers;
}

void layers_free(Layers *layers)
{
    g_ptr_array_unref(layers->folders);
    g_hash_table_unref(layers->searchable);
    g_free(layers);
}

gboolean layers_are_visible(const Layers *layers)
{
    return layers->folders->len > 0;
}

static char *search(Layers *layers, const char *fs_path)
{
    g_autofree char *found = NULL;

    for (guint i = 0; i < layers->folders->len; i++) {
        g_autofree char *path = hostfs_join(layers->folders->pdata[i], fs_path);
        FileFacts facts;
        if (!hostfs_may_touch(layers->hostfs, path) || !may_reach(layers, path) ||
            !hostfs_probe(layers->hostfs, NULL, path, &facts, NULL))
            continue;
        /* Anything but a folder hides what is below it. A device marks a deletion. */
        if (!S_ISDIR(facts.mode))
            return found || S_ISCHR(facts.mode) ? g_steal_pointer(&found) : g_steal_pointer(&path);
        g_free(found);
        found = g_steal_pointer(&path);
    }
    return g_steal_pointer(&found);
}

char *layers_find(Layers *layers, const char *fs_path)
{
    g_autofree char *path = search(layers, fs_path);

    /* A higher layer that could not be looked at yet may hide this one. */
    return task_queue_will_retry(layers->hostfs->tasks) ? NULL : g_steal_pointer(&path);
}
