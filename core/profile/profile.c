#include "profile/profile.h"

#include "config/config.h"
#include "util/sort.h"

static void entry_clear(gpointer data)
{
    g_free(((ProfileEntry *)data)->path);
}

static void app_free(gpointer data)
{
    ProfileApp *app = data;

    g_free(app->name);
    g_array_unref(app->entries);
    g_array_unref(app->ranges);
    g_array_unref(app->blocks);
    g_free(app);
}

Profile *profile_new(void)
{
    return g_ptr_array_new_with_free_func(app_free);
}

void profile_free(Profile *profile)
{
    g_ptr_array_unref(profile);
}

ProfileApp *profile_add_app(Profile *profile, const char *name)
{
    ProfileApp *app = g_new(ProfileApp, 1);

    *app = (ProfileApp){
        .name = g_strdup(name),
        .entries = g_array_new(FALSE, FALSE, sizeof(ProfileEntry)),
        .ranges = g_array_new(FALSE, FALSE, sizeof(Range)),
        .blocks = g_array_new(FALSE, FALSE, sizeof(MetadataRange)),
    };
    g_array_set_clear_func(app->entries, entry_clear);
    g_ptr_array_add(profile, app);
    return app;
}

const ProfileApp *profile_find_app(const Profile *profile, const char *name)
{
    for (guint i = 0; i < profile->len; i++) {
        if (g_str_equal(((ProfileApp *)profile->pdata[i])->name, name))
            return profile->pdata[i];
    }
    return NULL;
}

guint64 profile_entry_bytes(const ProfileApp *app, const ProfileEntry *entry)
{
    guint64 bytes = 0;

    for (guint i = 0; i < entry->range_count; i++)
        bytes += range_bytes(profile_range(app, entry, i));
    return bytes;
}

ProfileTotals profile_totals(const ProfileApp *app)
{
    ProfileTotals totals = {0};

    for (guint i = 0; i < app->entries->len; i++) {
        totals.files += profile_entry(app, i)->range_count > 0;
        totals.bytes += profile_entry_bytes(app, profile_entry(app, i));
    }
    totals.names = app->entries->len - totals.files;
    return totals;
}

void profile_add_footprint(ProfileApp *app, const Footprint *footprint, const Catalog *catalog,
                           double threshold, uid_t viewer)
{
    app->detail = footprint->detail;
    for (guint i = 0; i < footprint->entry_count; i++) {
        const Entry *entry = &footprint->entries[i];
        const File *file = catalog_file(catalog, entry->file);
        if (entry->confidence <= threshold || file->missing_since_s != 0 ||
            (viewer != 0 && !entry_has_user(footprint, entry, viewer)))
            continue;

        ProfileEntry added = {.path = g_strdup(file->path),
                              .order = entry->order,
                              .is_listed = (entry->flags & ENTRY_LISTED) != 0,
                              .first_range = app->ranges->len};
        for (guint j = 0; j < entry->range_count; j++) {
            if (entry_ranges(footprint, entry)[j].confidence > threshold)
                g_array_append_val(app->ranges, entry_ranges(footprint, entry)[j]);
        }
        added.range_count = app->ranges->len - added.first_range;
        g_array_append_val(app->entries, added);
    }
}

void profile_filter(ProfileApp *app, gboolean (*keeps)(void *data, ProfileEntry *entry), void *data)
{
    g_autoptr(GHashTable) kept = g_hash_table_new(g_str_hash, g_str_equal);

    for (guint i = app->entries->len; i-- > 0;) {
        ProfileEntry *entry = profile_entry(app, i);
        if (!keeps(data, entry) || g_hash_table_contains(kept, entry->path))
            g_array_remove_index_fast(app->entries, i);
        else
            g_hash_table_add(kept, entry->path);
    }
}

/* Returns the entry's flags. A file that has not been looked at is compared at its first fetch. */
static guint8 compare_size(File *file, guint64 size_bytes)
{
    guint32 pages = version_pages(size_bytes);

    if (pages == 0)
        return 0;
    if (!version_is_known(&file->version))
        file->version.pages = pages;
    return file->version.pages == pages ? 0 : ENTRY_CHANGED;
}

void profile_move_blocks(GArray *blocks, const char *old_point, const char *new_point)
{
    for (guint i = 0; i < blocks->len; i++) {
        MetadataRange *range = &g_array_index(blocks, MetadataRange, i);
        if (range->mount_hash == g_str_hash(old_point))
            range->mount_hash = g_str_hash(new_point);
    }
}

void profile_apply(const ProfileApp *from, App *app, Catalog *catalog, const ProfileUse *use)
{
    g_autofree SortPair *by_id = g_new(SortPair, from->entries->len + 1);
    Footprint *footprint = &app->footprint;
    guint count = 0;

    for (guint i = 0; i < from->entries->len; i++) {
        const char *own_path = profile_entry(from, i)->path;
        gboolean is_root = *use->root && g_str_equal(own_path, "/");
        g_autofree char *path = g_strconcat(use->root, is_root ? "" : own_path, NULL);
        if (prefix_accepts(use->mapprefix, path))
            by_id[count++] = (SortPair){catalog_intern_file(catalog, path)->id, i};
    }
    sort_pairs(by_id, count);

    footprint_clear(footprint, catalog);
    for (guint i = 0; i < count; i++) {
        const ProfileEntry *source = profile_entry(from, by_id[i].value);
        Entry entry = {.file = (preload_file_id)by_id[i].key,
                       .uid = use->uid,
                       .confidence = 1,
                       .order = source->order,
                       .flags = source->is_listed ? ENTRY_LISTED : 0,
                       .range_count = source->range_count};
        if (!use->ignores_sizes)
            entry.flags |= compare_size(catalog_file(catalog, entry.file), source->size_bytes);
        footprint_append(footprint, catalog, entry,
                         source->range_count ? profile_range(from, source, 0) : NULL);
    }
    footprint_trim(footprint);
    footprint->launches = 1;
    footprint->stale = TRUE;
    footprint->detail = from->detail;
    footprint->learned_wall_s = LEARNED_ELSEWHERE_S;

    g_clear_pointer(&app->metadata, g_array_unref);
    if (from->blocks->len > 0)
        app->metadata = g_array_copy(from->blocks);
    if (app->metadata && *use->root)
        profile_move_blocks(app->metadata, "/", use->root);
    catalog_touch(catalog);
}
