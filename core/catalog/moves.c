#include "catalog/moves.h"

#include "catalog/learning.h"
#include "util/sort.h"

static preload_file_id move_file(Catalog *catalog, preload_file_id id, GHashTable *paths)
{
    const File *file = catalog_file(catalog, id);
    const char *path = g_hash_table_lookup(paths, file->path);

    if (!path)
        return id;
    File *moved = catalog_intern_file(catalog, path);
    moved->missing_since_s = 0;
    if (moved->starter == UID_UNKNOWN)
        moved->starter = file->starter;
    return moved->id;
}

static Footprint move_footprint(const Footprint *old, Catalog *catalog, const AppUpdate *update)
{
    g_autofree SortPair *by_id = g_new(SortPair, old->entry_count + 1);
    Footprint moved = footprint_history(old);
    guint64 moved_bytes = 0;
    guint64 all_bytes = 0;
    guint count = 0;

    /* Of two entries that come to name one file, the one that is read sorts first, and is kept. */
    for (guint i = 0; i < old->entry_count; i++) {
        const Entry *entry = &old->entries[i];
        if (update->is_copy && !entry_has_user(old, entry, update->uid))
            continue;
        guint64 id = move_file(catalog, entry->file, update->paths);
        by_id[count++] = (SortPair){2 * id + (entry->range_count == 0), i};
    }
    sort_pairs(by_id, count);
    for (guint i = 0; i < count; i++) {
        const Entry *source = &old->entries[by_id[i].value];
        Entry entry = *source;
        entry.file = (preload_file_id)(by_id[i].key / 2);
        if (i > 0 && by_id[i - 1].key / 2 == entry.file)
            continue;
        if (update->is_copy) {
            entry.uid = update->uid;
            entry.earlier_users = 0;
        }
        if (entry.file != source->file && entry.range_count > 0) {
            entry.flags |= ENTRY_CHANGED | ENTRY_MOVED;
            if (update->resized &&
                g_hash_table_contains(update->resized, catalog_file(catalog, source->file)->path))
                entry.flags |= ENTRY_RESIZED;
            moved_bytes += entry_bytes(old, source, 0);
        }
        all_bytes += entry_bytes(old, source, 0);
        footprint_append(&moved, catalog, entry, entry_ranges(old, source));
    }
    if (moved_bytes > all_bytes / MINOR_CHANGE_DIVISOR) {
        moved.stale = TRUE;
        moved.relearn_streak = 0;
    }
    footprint_trim(&moved);
    return moved;
}

void app_move_files(App *to, const App *from, Catalog *catalog, const AppUpdate *update)
{
    for (int kind = 0; kind < (update->is_copy ? 1 : LAUNCH_KIND_COUNT); kind++) {
        Footprint moved = move_footprint(&from->footprints[kind], catalog, update);
        footprint_clear(&to->footprints[kind], catalog);
        to->footprints[kind] = moved;
    }
    /* A copy is a guess, which its first launch replaces. */
    if (update->is_copy)
        to->footprint.launches = 0;
    g_clear_pointer(&to->metadata, g_array_unref);
    catalog_touch(catalog);
}

void app_add_history(App *app, const App *other, double halflife_s)
{
    app->is_always |= other->is_always;
    double last_s = MAX(app->last_start_s, other->last_start_s);

    app->weight = app_weight(app, last_s, halflife_s) + app_weight(other, last_s, halflife_s);
    app->last_start_s = last_s;
    app->started_wall_s = MAX(app_last_start_wall_s(app), app_last_start_wall_s(other));
    app->starts += other->starts;
    for (guint i = 0; i < other->users->len; i++)
        app_add_user(app, g_array_index(other->users, uid_t, i));
    g_array_append_vals(app->always_users, other->always_users->data, other->always_users->len);
}

void app_swap_footprints(App *first, App *second)
{
    App before = *first;

    for (int kind = 0; kind < LAUNCH_KIND_COUNT; kind++) {
        first->footprints[kind] = second->footprints[kind];
        second->footprints[kind] = before.footprints[kind];
    }
    first->metadata = second->metadata;
    second->metadata = before.metadata;
}
