#include "profile/index.h"

#include <dirent.h>
#include <string.h>
#include <sys/stat.h>

#include "profile/format.h"
#include "util/text.h"

/* Profiles of one app, as packages have, name it in their first page. */
#define START_BYTES (PAGE_BYTES - 1)

typedef struct {
    guint folder;
    guint64 inode;
    char path[];
} Found;

static void list_folder(GHashTable *by_name, const char *folder, guint number)
{
    DIR *listing = opendir(folder);

    for (const struct dirent *entry; listing && (entry = readdir(listing));) {
        if (entry->d_name[0] == '.' || !g_str_has_suffix(entry->d_name, PROFILE_SUFFIX))
            continue;
        g_autofree char *path = g_build_filename(folder, entry->d_name, NULL);
        Found *found = g_malloc(sizeof *found + strlen(path) + 1);
        *found = (Found){number, entry->d_ino};
        memcpy(found->path, path, strlen(path) + 1);
        g_hash_table_insert(by_name, g_strdup(entry->d_name), found);
    }
    if (listing)
        closedir(listing);
}

/* Inode numbers roughly follow the disk. */
static int compare_places(gconstpointer first, gconstpointer second)
{
    const Found *a = first;
    const Found *b = second;

    if (a->folder != b->folder)
        return a->folder < b->folder ? -1 : 1;
    return (a->inode > b->inode) - (a->inode < b->inode);
}

static Profile *read_apps(const char *path, GError **error)
{
    g_autoptr(GBytes) start = profile_read_bytes(path, START_BYTES, FALSE, error);

    if (!start)
        return NULL;
    Profile *profile = profile_parse_start(g_bytes_get_data(start, NULL), g_bytes_get_size(start));
    if (profile)
        return profile;

    g_autoptr(GBytes) whole = profile_read_bytes(path, PROFILE_MAX_BYTES, FALSE, error);
    return whole ? profile_parse_bytes(whole, path, error) : NULL;
}

static void add_file(GString *index, const char *path)
{
    g_autoptr(GError) error = NULL;
    struct stat status;

    /* An empty file, or a link to /dev/null, only hides another. */
    if (stat(path, &status) == 0 && status.st_size == 0 && !S_ISFIFO(status.st_mode))
        return;
    g_autoptr(Profile) profile = read_apps(path, &error);
    if (!profile) {
        g_string_append_printf(index, "%c ", INDEX_PROBLEM);
        text_append_word(index, error->message);
        g_string_append_c(index, '\n');
        return;
    }
    for (guint i = 0; i < profile->len; i++) {
        const ProfileApp *app = profile->pdata[i];
        g_string_append_printf(index, "%c ", app->is_ahead ? INDEX_AHEAD : INDEX_APP);
        text_append_word(index, path);
        g_string_append_c(index, ' ');
        text_append_word(index, app->name);
        g_string_append_c(index, '\n');
    }
}

GBytes *index_read(const char *folders)
{
    g_autoptr(GHashTable) by_name = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    g_auto(GStrv) names = g_strsplit(folders, "\n", -1);
    GString *index = g_string_new(NULL);

    for (guint i = 0; names[i] && *names[i]; i++)
        list_folder(by_name, names[i], i);
    g_autoptr(GList) files = g_list_sort(g_hash_table_get_values(by_name), compare_places);
    for (const GList *link = files; link; link = link->next)
        add_file(index, ((const Found *)link->data)->path);
    return g_string_free_to_bytes(g_string_append_c(index, '\0'));
}
