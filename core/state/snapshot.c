#include "state/snapshot.h"

#include <math.h>

#include "by-id.h"
#include "state/catalog-records.h"

/* Copying into fresh pages is slow enough to hold up an exec. */
#define COPY_BYTES ((gsize)64 << 10)

#define ADD(section, tag, ...)                                                                     \
    do {                                                                                           \
        const struct preload_value fields[] = {__VA_ARGS__};                                       \
        section_add(section, tag, fields, G_N_ELEMENTS(fields));                                   \
    } while (0)

#define HISTORY_VALUES(footprint)                                                                  \
    VALUE_NUMBER((footprint)->launches), VALUE_NUMBER((footprint)->detail),                        \
        VALUE_NUMBER((footprint)->learned_wall_s), VALUE_NUMBER((footprint)->is_stable),           \
        VALUE_NUMBER((footprint)->stale), VALUE_NUMBER((footprint)->relearn_streak)

static struct preload_value parts(float confidence)
{
    return VALUE_NUMBER(lrintf(confidence * CONFIDENCE_PARTS));
}

/* A file with many ranges takes several records. */
static void save_entry(Section *section, const App *app, LaunchKind kind, const Entry *entry)
{
    struct preload_value values[PRELOAD_RECORD_MAX_VALUES];
    guint next = 0;

    values[0] = VALUE_APP(app->id);
    values[1] = VALUE_FILE(entry->file);
    values[2] = VALUE_NUMBER(entry->uid);
    values[3] = parts(entry->confidence);
    values[4] = VALUE_NUMBER(entry->order);
    values[5] = VALUE_NUMBER(entry->flags);
    do {
        size_t count = ENTRY_FIELDS;
        for (guint end = MIN(next + RANGES_PER_RECORD, entry->range_count); next < end; next++) {
            const Range *range = &entry_ranges(&app->footprints[kind], entry)[next];
            values[count++] = VALUE_NUMBER(range->first_page);
            values[count++] = VALUE_NUMBER(range->end_page - range->first_page);
            values[count++] = parts(range->confidence);
            values[count++] = VALUE_NUMBER(range->order);
        }
        section_add(section, footprint_tags[kind].needs, values, count);
    } while (next < entry->range_count);

    if (entry->range_count > 0 &&
        entry->history != usual_history(&app->footprints[kind], entry->confidence))
        ADD(section, "history", values[0], values[1], VALUE_NUMBER(kind),
            VALUE_NUMBER(entry->history));
    for (int bit = -1; (bit = g_bit_nth_lsf(entry->earlier_users, bit)) >= 0;)
        ADD(section, "earlier", values[0], values[1], VALUE_NUMBER(kind),
            VALUE_NUMBER(app->footprints[kind].earlier_users[bit]));
}

static void save_metadata(Section *section, const App *app)
{
    struct preload_value values[PRELOAD_RECORD_MAX_VALUES] = {VALUE_APP(app->id)};

    for (guint next = 0; app->metadata && next < app->metadata->len;) {
        const MetadataRange *ranges = (const MetadataRange *)(void *)app->metadata->data;
        guint32 mount_hash = ranges[next].mount_hash;
        size_t count = 1;
        values[count++] = VALUE_NUMBER(mount_hash);
        for (; next < app->metadata->len && ranges[next].mount_hash == mount_hash &&
               count + 2 <= G_N_ELEMENTS(values);
             next++) {
            values[count++] = VALUE_NUMBER(ranges[next].first_page);
            values[count++] = VALUE_NUMBER(ranges[next].pages);
        }
        section_add(section, "blocks", values, count);
    }
}

static void save_seen_once(Section *section, const App *app)
{
    struct preload_value values[PRELOAD_RECORD_MAX_VALUES] = {VALUE_APP(app->id)};

    for (guint next = 0; next < app->seen_once->len;) {
        size_t count = 1;
        for (; count < G_N_ELEMENTS(values) && next < app->seen_once->len; next++)
            values[count++] = VALUE_NUMBER(g_array_index(app->seen_once, guint32, next));
        section_add(section, "once", values, count);
    }
}

static void save_menus(Section *section, const App *app)
{
    struct preload_value values[PRELOAD_RECORD_MAX_VALUES] = {VALUE_APP(app->id)};

    for (guint i = 0; i < app->menus->len; i++) {
        const MenuNames *menu = &g_array_index(app->menus, MenuNames, i);
        size_t count = 1;
        values[count++] = VALUE_NUMBER(menu->uid);
        for (GStrv name = menu->names; *name; name++)
            values[count++] = VALUE_TEXT(*name);
        section_add(section, "menu", values, count);
    }
}

/* Marks the files that it names in `is_named`, which is by id. */
static void save_app(Section *section, const App *app, GArray *is_named)
{
    ADD(section, "app", VALUE_APP(app->id), VALUE_TEXT(app->name), VALUE_NUMBER(app->starts),
        VALUE_NUMBER(app->weight), VALUE_NUMBER(app->last_start_s),
        HISTORY_VALUES(&app->footprint));
    ADD(section, "habits", VALUE_APP(app->id), VALUE_NUMBER(app->first_launches),
        VALUE_NUMBER(app->outlives_program), VALUE_NUMBER(app->footprint.limits));
    if (app->attention < 1)
        ADD(section, "attention", VALUE_APP(app->id), VALUE_NUMBER(app->attention));
    if (app->is_always)
        ADD(section, "always", VALUE_APP(app->id));
    for (guint i = 0; i < app->always_users->len; i++)
        ADD(section, "kept", VALUE_APP(app->id),
            VALUE_NUMBER(g_array_index(app->always_users, uid_t, i)));
    if (app->predates_groups)
        ADD(section, "ungrouped", VALUE_APP(app->id));
    save_menus(section, app);
    if (app->started_wall_s > 0)
        ADD(section, "started", VALUE_APP(app->id), VALUE_NUMBER(app->started_wall_s));
    save_metadata(section, app);
    for (guint i = 0; i < app->users->len; i++)
        ADD(section, "user", VALUE_APP(app->id), VALUE_NUMBER(g_array_index(app->users, uid_t, i)));
    save_seen_once(section, app);
    for (int kind = 0; kind < LAUNCH_KIND_COUNT; kind++) {
        const Footprint *footprint = &app->footprints[kind];
        if (footprint_tags[kind].history && footprint->launches > 0)
            ADD(section, footprint_tags[kind].history, VALUE_APP(app->id),
                HISTORY_VALUES(footprint));
        for (guint i = 0; i < footprint->entry_count; i++) {
            const Entry *entry = &footprint->entries[i];
            save_entry(section, app, kind, entry);
            *(guint8 *)array_by_id(is_named, entry->file) = TRUE;
        }
    }
}

GHashTable *snapshot_take(Pipeline *pipeline)
{
    GHashTable *sections = pipeline_save_sections(pipeline);
    Section *section = section_new(CATALOG_SECTION);
    g_autoptr(Section) apps = section_new(CATALOG_SECTION);
    g_autoptr(GArray) is_named = g_array_new(FALSE, TRUE, sizeof(guint8));
    const Catalog *catalog = pipeline->catalog;

    /* Files are taken last and written first, so that those learned meanwhile are included. */
    CATALOG_FOREACH_APP (catalog, app) {
        save_app(apps, app, is_named);
        pipeline_serve_scanners(pipeline);
    }
    /* After all the apps, since each may name another. */
    CATALOG_FOREACH_APP (catalog, app) {
        if (app->role != GROUP_UNKNOWN)
            ADD(apps, "role", VALUE_APP(app->id), VALUE_NUMBER(app->role),
                VALUE_APP(app->role == GROUP_PART ? app->part_of : app->id),
                VALUE_NUMBER(app->is_service));
    }
    ADD(section, "clock", VALUE_NUMBER(pipeline->clock.model_s));
    for (guint i = 0; i < pipeline->refusals->len; i++) {
        const Refusal *refusal = pipeline->refusals->pdata[i];
        ADD(section, refusal->is_helper ? "never-helper" : "never", VALUE_TEXT(refusal->name),
            VALUE_NUMBER(refusal->uid), VALUE_TEXT(refusal->app), VALUE_NUMBER(refusal->wall_s));
    }
    ADD(section, "rules", VALUE_NUMBER(pipeline->prefix_rules));
    ADD(section, "other-rules", VALUE_NUMBER(pipeline->other_rules));
    CATALOG_FOREACH_FILE (catalog, file) {
        preload_file_id id = file->id;
        /* The others belong to launches in progress, or to programs that were not kept. */
        if (!file->recent && !*(guint8 *)array_by_id(is_named, id))
            continue;
        ADD(section, "file", VALUE_FILE(id), VALUE_TEXT(file->path),
            VALUE_NUMBER(file->missing_since_s));
        if (version_is_known(&file->version) || file->version.pages > 0)
            ADD(section, "version", VALUE_FILE(id), VALUE_NUMBER(file->version.change_hash),
                VALUE_NUMBER(file->version.inode_hash), VALUE_NUMBER(file->version.pages),
                VALUE_NUMBER(file->version.places[0]), VALUE_NUMBER(file->version.places[1]));
        if (file->starter != UID_UNKNOWN)
            ADD(section, "starter", VALUE_FILE(id), VALUE_NUMBER(file->starter));
        if (file->recent)
            ADD(section, "told", VALUE_FILE(id), VALUE_NUMBER(file->uid),
                VALUE_NUMBER(file->recent), VALUE_NUMBER(file->opener));
        pipeline_serve_scanners(pipeline);
    }
    for (gsize done = 0; done < apps->lines->len; done += COPY_BYTES) {
        g_string_append_len(section->lines, apps->lines->str + done,
                            (gssize)MIN(apps->lines->len - done, COPY_BYTES));
        pipeline_serve_scanners(pipeline);
    }
    /* Twice, since every time in every section hangs on it. */
    ADD(section, "clock", VALUE_NUMBER(pipeline->clock.model_s));
    g_hash_table_insert(sections, g_strdup(CATALOG_SECTION), section);
    return sections;
}
