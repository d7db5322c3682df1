#include "versions/folders.h"

#include <dirent.h>
#include <fcntl.h>
#include <string.h>
#include <sys/inotify.h>
#include <unistd.h>

#include "autoclose.h"
#include "safeopen.h"
#include "stem.h"

/* Users can make folders and links without end. A large Nix store has half as many names. */
#define MAX_STEPS 400000
/* A step is one name of a listing. A lookup takes several system calls, so it counts for more. */
#define STEPS_PER_PROBE 8
/* A busy folder reports once for each survey. */
#define WATCHED_EVENTS (IN_CREATE | IN_DELETE | IN_MOVE | IN_ONESHOT | IN_ONLYDIR)

typedef struct {
    FileFacts facts;
    GHashTable *by_stem; /* stem -> GPtrArray of names; NULL until it is listed */
} Folder;

struct Folders {
    HostFs hostfs;
    GHashTable *by_path;
    int watch_fd;
    GArray *watches;
    guint steps;
};

static void folder_free(gpointer data)
{
    Folder *folder = data;

    g_clear_pointer(&folder->by_stem, g_hash_table_unref);
    g_free(folder);
}

Folders *folders_new(const GPtrArray *mounts, int watch_fd, GArray *watches)
{
    Folders *folders = g_new(Folders, 1);

    *folders = (Folders){{.mounts = mounts},
                         g_hash_table_new_full(g_str_hash, g_str_equal, g_free, folder_free),
                         watch_fd,
                         watches};
    return folders;
}

void folders_free(Folders *folders)
{
    g_hash_table_unref(folders->by_path);
    g_free(folders);
}

gboolean folders_probe(Folders *folders, const char *path, FileFacts *facts)
{
    *facts = (FileFacts){0};
    folders->steps += STEPS_PER_PROBE;
    return folders->steps < MAX_STEPS && hostfs_may_touch(&folders->hostfs, path) &&
           hostfs_probe(&folders->hostfs, NULL, path, facts, NULL);
}

char *folders_resolve(const Folders *folders, const char *path)
{
    return hostfs_real_path(&folders->hostfs, path);
}

/* The watch comes before any look at the folder, so that no change falls between them. */
static Folder *visit(Folders *folders, const char *path)
{
    Folder *folder = g_hash_table_lookup(folders->by_path, path);
    char link[32];

    if (folder)
        return folder;
    folder = g_new0(Folder, 1);
    g_hash_table_insert(folders->by_path, g_strdup(path), folder);
    autoclose int found = -1;
    if (hostfs_may_touch(&folders->hostfs, path))
        found = safeopen_look_up(AT_FDCWD, path, FALSE);
    if (found < 0)
        return folder;

    g_snprintf(link, sizeof link, "/proc/self/fd/%d", found);
    int watch = inotify_add_watch(folders->watch_fd, link, WATCHED_EVENTS);
    if (watch >= 0)
        g_array_append_val(folders->watches, watch);
    hostfs_cached_facts(found, "", &folder->facts);
    return folder;
}

const FileFacts *folders_visit(Folders *folders, const char *folder)
{
    return &visit(folders, folder)->facts;
}

gboolean folders_await(Folders *folders, const char *path)
{
    g_autofree char *folder = g_strdup(path);
    FileFacts facts;

    if (folders_probe(folders, path, &facts))
        return TRUE;
    for (char *slash; (slash = strrchr(folder, '/')) > folder;) {
        *slash = '\0';
        if (folders_visit(folders, folder)->mode != 0)
            break;
    }
    /* It may have come just before the watch. */
    return folders_probe(folders, path, &facts);
}

static void add_name(Folder *folder, const char *name)
{
    g_autofree char *stem = stem_of(name, NULL);
    GPtrArray *names = g_hash_table_lookup(folder->by_stem, stem);

    if (!names) {
        names = g_ptr_array_new_with_free_func(g_free);
        g_hash_table_insert(folder->by_stem, g_steal_pointer(&stem), names);
    }
    g_ptr_array_add(names, g_strdup(name));
}

static void list(Folders *folders, Folder *folder, const char *path)
{
    autoclose int found =
        S_ISDIR(folder->facts.mode) ? safeopen_look_up(AT_FDCWD, path, FALSE) : -1;
    FileFacts facts;

    folder->by_stem =
        g_hash_table_new_full(g_str_hash, g_str_equal, g_free, (GDestroyNotify)g_ptr_array_unref);
    if (found < 0)
        return;
    int fd = hostfs_cached_facts(found, "", &facts) ? safeopen_reopen(found, facts.mode) : -1;
    DIR *listing = fd >= 0 ? fdopendir(fd) : NULL;
    if (!listing) {
        close_if_open(&fd);
        return;
    }
    for (const struct dirent *entry; ++folders->steps < MAX_STEPS && (entry = readdir(listing));) {
        if (stem_kind(entry->d_name) != VERSION_NONE)
            add_name(folder, entry->d_name);
    }
    closedir(listing);
}

const GPtrArray *folders_versions(Folders *folders, const char *folder, const char *name)
{
    Folder *visited = visit(folders, folder);
    g_autofree char *stem = stem_of(name, NULL);

    if (!visited->by_stem)
        list(folders, visited, folder);
    return g_hash_table_lookup(visited->by_stem, stem);
}
