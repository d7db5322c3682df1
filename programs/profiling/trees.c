#include "programs/profiling/trees.h"

#include <string.h>
#include <unistd.h>

#include "appname.h"
#include "catalog/paths.h"
#include "hostfs.h"

/* A folder is taken for a tree if it has over half of so many of the tree's files. */
#define WITNESSES 4

gsize tree_length(const char *path)
{
    static const char *const marks[] = {
        "/lib/python",
        "/lib64/python",
        "/lib/node_modules/",
        "/node_modules/",
        "/.cache/huggingface/hub/",
        "/.cache/torch/",
        "/.cache/llama.cpp/",
        "/.ollama/models/",
    };
    const char *first = NULL;

    for (guint i = 0; i < G_N_ELEMENTS(marks); i++) {
        const char *found = strstr(path, marks[i]);
        if (found && (!first || found < first))
            first = found;
    }
    return first ? (gsize)(first - path) : 0;
}

/* `moves` maps folders to their new places, of which the deepest counts. Returns that folder's
 * value, or NULL, and the rest of the path. */
static gpointer find_deepest(GHashTable *moves, const char *path, const char **rest)
{
    g_autofree char *folder = g_strdup(path);

    for (char *end = folder + strlen(folder); end; end = strrchr(folder, '/')) {
        *end = '\0';
        *rest = path + (end - folder);
        if (g_hash_table_contains(moves, folder))
            return g_hash_table_lookup(moves, folder);
    }
    return NULL;
}

static void move_path(GHashTable *moves, char **path)
{
    const char *rest = NULL;
    const char *place = find_deepest(moves, *path, &rest);

    if (!place)
        return;
    char *moved = hostfs_join(place, rest);
    g_free(*path);
    *path = moved;
}

static gboolean move_entry(void *moves, ProfileEntry *entry)
{
    move_path(moves, &entry->path);
    return TRUE;
}

void profile_expand_home(ProfileApp *app)
{
    g_autoptr(GHashTable) moves = g_hash_table_new_full(g_str_hash, g_str_equal, NULL, g_free);

    for (guint i = 0; i < app->entries->len; i++) {
        if (!hostfs_below(profile_entry(app, i)->path, PROFILE_HOME))
            continue;
        g_hash_table_insert(moves, PROFILE_HOME, realpath(g_get_home_dir(), NULL));
        move_path(moves, &app->name);
        profile_filter(app, move_entry, moves);
        break;
    }
}

/* Maps each tree to an array of the files that are read in it, by the rest of their paths. */
static GHashTable *find_trees(const ProfileApp *app)
{
    GHashTable *trees =
        g_hash_table_new_full(g_str_hash, g_str_equal, g_free, (GDestroyNotify)g_ptr_array_unref);
    g_autofree char *program = appname_file(app->name);

    g_hash_table_insert(trees, g_strndup(program, path_tree_length(program)), g_ptr_array_new());
    for (guint i = 0; i < app->entries->len; i++) {
        const char *path = profile_entry(app, i)->path;
        if (profile_entry(app, i)->range_count > 0)
            g_hash_table_insert(trees, g_strndup(path, tree_length(path)), g_ptr_array_new());
    }
    g_hash_table_remove(trees, "");
    g_hash_table_remove(trees, "/usr");
    for (guint i = 0; i < app->entries->len; i++) {
        const char *rest = NULL;
        const ProfileEntry *entry = profile_entry(app, i);
        GPtrArray *files = entry->range_count ? find_deepest(trees, entry->path, &rest) : NULL;
        if (files)
            g_ptr_array_add(files, (gpointer)rest);
    }
    return trees;
}

static gboolean has_files(const char *folder, const GPtrArray *files)
{
    guint count = MIN(files->len, WITNESSES);
    guint found = 0;

    for (guint i = 0; i < count && 2 * found <= count; i++) {
        g_autofree char *path = g_strconcat(folder, files->pdata[i * files->len / count], NULL);
        found += access(path, F_OK) == 0;
    }
    return 2 * found > count;
}

/* Returns the first folder, at or above one of the paths, that is the tree or has its files. A
 * folder that is another of the profile's trees is taken already. */
static char *search(GHashTable *trees, const char *tree, char *const *paths)
{
    for (; *paths; paths++) {
        g_autofree char *folder = realpath(*paths, NULL);
        for (char *end = folder ? strchr(folder, '\0') : NULL; end != folder;
             end = strrchr(folder, '/')) {
            *end = '\0';
            if (g_hash_table_contains(trees, folder)
                    ? g_str_equal(folder, tree)
                    : has_files(folder, g_hash_table_lookup(trees, tree)))
                return g_steal_pointer(&folder);
        }
    }
    return NULL;
}

gboolean profile_follow_trees(ProfileApp *app, char *const *nearest, gboolean prefers_nearest)
{
    g_autoptr(GHashTable) trees = find_trees(app);
    g_autoptr(GHashTable) moves = g_hash_table_new_full(g_str_hash, g_str_equal, NULL, g_free);
    g_autoptr(GList) names = g_hash_table_get_keys(trees);
    gboolean has_moved = FALSE;

    for (const GList *link = names; link; link = link->next) {
        const char *tree = link->data;
        char *place = prefers_nearest ? search(trees, tree, nearest) : NULL;
        if (!place && !has_files(tree, g_hash_table_lookup(trees, tree))) {
            const char *in_home = path_below_home(tree);
            g_autofree char *list = g_strconcat(g_get_home_dir(), in_home ? in_home : "",
                                                ":.:", g_getenv("PATH"), NULL);
            g_auto(GStrv) further = g_strsplit(list, ":", -1);
            place = prefers_nearest ? NULL : search(trees, tree, nearest);
            place = place ? place : search(trees, tree, further);
        }
        has_moved |= place && !g_str_equal(place, tree);
        g_hash_table_insert(moves, link->data, place ? place : g_strdup(tree));
    }
    if (has_moved) {
        move_path(moves, &app->name);
        profile_filter(app, move_entry, moves);
    }
    return has_moved;
}
