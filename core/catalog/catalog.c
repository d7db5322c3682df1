#include "catalog/catalog.h"

#include <math.h>
#include <string.h>

/* Things by id and by name. */
typedef struct {
    GPtrArray *by_id;
    GHashTable *by_name; /* for files, a set of their paths, which takes less room */
    guint lowest_free;   /* no id below this is free */
} Index;

struct Catalog {
    Index apps, files;
    guint64 generation;
};

static void index_init(Index *index)
{
    index->by_id = g_ptr_array_new();
    g_ptr_array_add(index->by_id, NULL);
    index->by_name = g_hash_table_new(g_str_hash, g_str_equal);
    index->lowest_free = 1;
}

static void index_clear(Index *index)
{
    g_ptr_array_unref(index->by_id);
    g_hash_table_unref(index->by_name);
}

static gpointer index_get(const Index *index, guint id)
{
    return id < index->by_id->len ? index->by_id->pdata[id] : NULL;
}

static guint index_add(Index *index, gpointer item, guint id)
{
    if (id == 0) {
        while (index_get(index, index->lowest_free))
            index->lowest_free++;
        id = index->lowest_free;
    }
    if (id >= index->by_id->len)
        g_ptr_array_set_size(index->by_id, (int)id + 1);
    index->by_id->pdata[id] = item;
    return id;
}

static void index_remove(Index *index, const char *name, guint id)
{
    g_hash_table_remove(index->by_name, name);
    index->by_id->pdata[id] = NULL;
    index->lowest_free = MIN(index->lowest_free, id);
}

Catalog *catalog_new(void)
{
    Catalog *catalog = g_new0(Catalog, 1);

    index_init(&catalog->apps);
    index_init(&catalog->files);
    return catalog;
}

void catalog_free(Catalog *catalog)
{
    for (guint id = 1; id < catalog_app_limit(catalog); id++) {
        if (catalog_app(catalog, id))
            catalog_remove_app(catalog, catalog_app(catalog, id));
    }
    CATALOG_FOREACH_FILE (catalog, file)
        catalog_remove_file(catalog, file);
    index_clear(&catalog->apps);
    index_clear(&catalog->files);
    g_free(catalog);
}

guint catalog_app_limit(const Catalog *catalog)
{
    return catalog->apps.by_id->len;
}

guint catalog_file_limit(const Catalog *catalog)
{
    return catalog->files.by_id->len;
}

App *catalog_app(const Catalog *catalog, preload_app_id id)
{
    return index_get(&catalog->apps, id);
}

File *catalog_file(const Catalog *catalog, preload_file_id id)
{
    return index_get(&catalog->files, id);
}

guint catalog_app_count(const Catalog *catalog)
{
    return g_hash_table_size(catalog->apps.by_name);
}

guint catalog_file_count(const Catalog *catalog)
{
    return g_hash_table_size(catalog->files.by_name);
}

App *catalog_find_app(const Catalog *catalog, const char *name)
{
    return g_hash_table_lookup(catalog->apps.by_name, name);
}

File *catalog_find_file(const Catalog *catalog, const char *path)
{
    char *known = g_hash_table_lookup(catalog->files.by_name, path);

    return known ? (File *)(void *)(known - offsetof(File, path)) : NULL;
}

App *catalog_next_app(const Catalog *catalog, preload_app_id after)
{
    for (guint id = after + 1; id < catalog_app_limit(catalog); id++) {
        if (catalog_app(catalog, id))
            return catalog_app(catalog, id);
    }
    return NULL;
}

static void menu_names_clear(gpointer menu)
{
    g_strfreev(((MenuNames *)menu)->names);
}

App *catalog_add_app(Catalog *catalog, const char *name, preload_app_id id)
{
    App *app = g_new0(App, 1);

    app->name = g_strdup(name);
    app->users = g_array_new(FALSE, FALSE, sizeof(uid_t));
    app->always_users = g_array_new(FALSE, FALSE, sizeof(uid_t));
    app->menus = g_array_new(FALSE, FALSE, sizeof(MenuNames));
    g_array_set_clear_func(app->menus, menu_names_clear);
    app->seen_once = g_array_new(FALSE, FALSE, sizeof(guint32));
    app->outlives_program = TRUE;
    app->attention = 1;
    app->id = index_add(&catalog->apps, app, id);
    g_hash_table_insert(catalog->apps.by_name, app->name, app);
    catalog_touch(catalog);
    return app;
}

File *catalog_add_file(Catalog *catalog, const char *path, preload_file_id id)
{
    gsize path_bytes = strlen(path) + 1;
    File *file = g_malloc(sizeof *file + path_bytes);

    *file =
        (File){.id = index_add(&catalog->files, file, id), .references = 1, .starter = UID_UNKNOWN};
    g_hash_table_add(catalog->files.by_name, memcpy(file->path, path, path_bytes));
    return file;
}

File *catalog_intern_file(Catalog *catalog, const char *path)
{
    File *file = catalog_find_file(catalog, path);

    return file ? file : catalog_add_file(catalog, path, 0);
}

void catalog_rename_app(Catalog *catalog, App *app, const char *name)
{
    g_autofree char *old_name = app->name;

    g_hash_table_remove(catalog->apps.by_name, old_name);
    app->name = g_strdup(name);
    g_hash_table_insert(catalog->apps.by_name, app->name, app);
    catalog_touch(catalog);
}

void catalog_remove_app(Catalog *catalog, App *app)
{
    index_remove(&catalog->apps, app->name, app->id);
    for (int kind = 0; kind < LAUNCH_KIND_COUNT; kind++)
        footprint_clear(&app->footprints[kind], catalog);
    g_array_unref(app->seen_once);
    g_array_unref(app->users);
    g_array_unref(app->always_users);
    g_array_unref(app->menus);
    CATALOG_FOREACH_APP (catalog, other) {
        if (other->role == GROUP_PART && other->part_of == app->id)
            other->role = GROUP_UNKNOWN;
    }
    g_clear_pointer(&app->metadata, g_array_unref);
    g_free(app->name);
    g_free(app);
    catalog_touch(catalog);
}

void catalog_remove_file(Catalog *catalog, File *file)
{
    index_remove(&catalog->files, file->path, file->id);
    file_unref(file);
}

File *file_ref(File *file)
{
    file->references++;
    return file;
}

void file_unref(File *file)
{
    if (--file->references == 0)
        g_free(file);
}

guint64 catalog_generation(const Catalog *catalog)
{
    return catalog->generation;
}

void catalog_touch(Catalog *catalog)
{
    catalog->generation++;
}

gboolean uids_contain(const GArray *uids, uid_t uid)
{
    for (guint i = 0; i < uids->len; i++) {
        if (g_array_index(uids, uid_t, i) == uid)
            return TRUE;
    }
    return FALSE;
}

void uids_remove(GArray *uids, uid_t uid)
{
    for (guint i = uids->len; i-- > 0;) {
        if (g_array_index(uids, uid_t, i) == uid)
            g_array_remove_index(uids, i);
    }
}

gboolean app_has_user(const App *app, uid_t uid)
{
    return uids_contain(app->users, uid);
}

void app_add_user(App *app, uid_t uid)
{
    if (app_has_user(app, uid) || (uid == UID_UNKNOWN && app->users->len > 0))
        return;
    if (app_has_user(app, UID_UNKNOWN))
        g_array_set_size(app->users, 0);
    /* Containers can make up users without end. The first stays: the app is charged to them. */
    if (app->users->len == APP_MAX_USERS)
        g_array_remove_index(app->users, 1);
    g_array_append_val(app->users, uid);
}

double app_last_start_wall_s(const App *app)
{
    return app->started_wall_s > 0 ? app->started_wall_s : app->footprint.learned_wall_s;
}

double app_weight(const App *app, double now_s, double halflife_s)
{
    return app->weight * exp2(-MAX(now_s - app->last_start_s, 0) / halflife_s);
}

gboolean catalog_has_ids(const Catalog *catalog, const struct preload_value *values, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if ((values[i].type == PRELOAD_VALUE_APP && !catalog_app(catalog, values[i].id)) ||
            (values[i].type == PRELOAD_VALUE_FILE && !catalog_file(catalog, values[i].id)))
            return FALSE;
    }
    return TRUE;
}

const Footprint *app_footprint_for(const App *app, LaunchKind kind)
{
    return app->footprints[kind].launches > 0 ? &app->footprints[kind] : &app->footprint;
}

const Footprint *app_next_footprint(const App *app)
{
    return app_footprint_for(app, app->has_run_since_login ? LAUNCH_USUAL : LAUNCH_FIRST);
}

gboolean app_uses_file(const App *app, const File *file)
{
    for (int kind = 0; kind < LAUNCH_KIND_COUNT; kind++) {
        if (footprint_find(&app->footprints[kind], file->id))
            return TRUE;
    }
    return g_str_equal(file->path, app->name);
}

void app_relearn(App *app)
{
    for (int kind = 0; kind < LAUNCH_KIND_COUNT; kind++) {
        app->footprints[kind].stale = TRUE;
        app->footprints[kind].relearn_streak = 0;
    }
}

void app_set_has_run(App *app, Catalog *catalog, gboolean has_run_since_login)
{
    const Footprint *before = app_next_footprint(app);

    app->has_run_since_login = has_run_since_login;
    if (app_next_footprint(app) != before)
        catalog_touch(catalog);
}

/* ---- Footprints and the files that they hold ---- */

void footprint_clear(Footprint *footprint, Catalog *catalog)
{
    for (guint i = 0; i < footprint->entry_count; i++)
        catalog_file(catalog, footprint->entries[i].file)->holders--;
    g_free(footprint->entries);
    g_free(footprint->ranges);
    *footprint = (Footprint){0};
}

void footprint_append(Footprint *footprint, Catalog *catalog, Entry entry, const Range *ranges)
{
    footprint_add_entry(footprint, entry);
    footprint_extend(footprint, ranges, entry.range_count);
    catalog_file(catalog, entry.file)->holders++;
}

gboolean footprint_remove_if(Footprint *footprint, Catalog *catalog, FileTest is_unwanted,
                             gconstpointer data)
{
    Footprint kept = footprint_history(footprint);

    for (guint i = 0; i < footprint->entry_count; i++) {
        const Entry *entry = &footprint->entries[i];
        if (!is_unwanted(catalog_file(catalog, entry->file), data))
            footprint_append(&kept, catalog, *entry, entry_ranges(footprint, entry));
    }

    gboolean has_removed = kept.entry_count < footprint->entry_count;
    footprint_trim(&kept);
    footprint_clear(footprint, catalog);
    *footprint = kept;
    if (has_removed)
        catalog_touch(catalog);
    return has_removed;
}

guint64 footprint_bytes(const Footprint *footprint, const Catalog *catalog, double threshold)
{
    guint64 bytes = 0;

    for (guint i = 0; i < footprint->entry_count; i++) {
        const Entry *entry = &footprint->entries[i];
        if (catalog_file(catalog, entry->file)->missing_since_s == 0)
            bytes += entry_bytes(footprint, entry, threshold);
    }
    return bytes;
}
