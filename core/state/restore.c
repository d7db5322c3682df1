/* Checks the records of a state, and builds the catalog from them. */
#include <limits.h>
#include <math.h>
#include <string.h>

#include "state/catalog-records.h"
#include "state/snapshot.h"

/* Ids index arrays, so a file cannot be allowed to ask for any. */
#define MAX_APP_ID (1 << 18)
#define MAX_FILE_ID (1 << 22)
#define MAX_TIME_S 1e12

static gboolean within(const struct preload_value *value, double limit)
{
    return value->type == PRELOAD_VALUE_NUMBER && value->number >= 0 && value->number <= limit;
}

static gboolean all_within(const struct preload_value *values, size_t count, double limit)
{
    for (size_t i = 0; i < count; i++) {
        if (!within(&values[i], limit))
            return FALSE;
    }
    return TRUE;
}

static gboolean is_new_name(const struct preload_value *values, guint max_id)
{
    return values[0].id > 0 && values[0].id <= max_id && *values[1].text &&
           strlen(values[1].text) < (size_t)2 * PATH_MAX;
}

static gboolean load_clock(Pipeline *pipeline, const struct preload_value *values, size_t count)
{
    if (!within(values, MAX_TIME_S))
        return FALSE;
    pipeline->clock.model_s = MAX(pipeline->clock.model_s, values[0].number);
    return TRUE;
}

static gboolean load_rules(Pipeline *pipeline, const struct preload_value *values, size_t count)
{
    if (!within(values, G_MAXUINT32))
        return FALSE;
    pipeline->prefix_rules = (guint32)values[0].number;
    return TRUE;
}

static gboolean load_file(Pipeline *pipeline, const struct preload_value *values, size_t count)
{
    Catalog *catalog = pipeline->catalog;

    if (!is_new_name(values, MAX_FILE_ID) || catalog_file(catalog, values[0].id) ||
        catalog_find_file(catalog, values[1].text) || !within(&values[2], MAX_TIME_S))
        return FALSE;
    catalog_add_file(catalog, values[1].text, values[0].id)->missing_since_s =
        (float)values[2].number;
    return TRUE;
}

static gboolean load_told(Pipeline *pipeline, const struct preload_value *values, size_t count)
{
    File *file = catalog_file(pipeline->catalog, values[0].id);

    if (!file || !all_within(values + 1, 3, G_MAXUINT32))
        return FALSE;
    file->uid = (uid_t)values[1].number;
    file->recent = (guint32)values[2].number;
    file->opener = (preload_app_id)values[3].number;
    pipeline->recent = MAX(pipeline->recent, file->recent);
    return TRUE;
}

/* These two take the HISTORY_VALUES of snapshot.c. */
static gboolean is_history(const struct preload_value *values)
{
    return all_within(values, 6, MAX_TIME_S) && within(&values[1], DETAIL_READS);
}

static void read_history(Footprint *footprint, const struct preload_value *values)
{
    footprint->launches = (guint)MIN(values[0].number, G_MAXINT);
    footprint->detail = (TraceDetail)values[1].number;
    footprint->learned_wall_s = values[2].number;
    footprint->is_stable = values[3].number != 0;
    footprint->stale = values[4].number != 0;
    footprint->relearn_streak = (guint)MIN(values[5].number, G_MAXINT);
}

static gboolean load_app(Pipeline *pipeline, const struct preload_value *values, size_t count)
{
    Catalog *catalog = pipeline->catalog;

    if (!is_new_name(values, MAX_APP_ID) || catalog_app(catalog, values[0].id) ||
        catalog_find_app(catalog, values[1].text) || !all_within(values + 2, 3, MAX_TIME_S) ||
        !is_history(values + 5))
        return FALSE;

    App *app = catalog_add_app(catalog, values[1].text, values[0].id);
    app->starts = (guint64)values[2].number;
    app->weight = values[3].number;
    app->last_start_s = values[4].number;
    read_history(&app->footprint, values + 5);
    return load_clock(pipeline, &values[4], 1);
}

static gboolean load_history(Pipeline *pipeline, LaunchKind kind,
                             const struct preload_value *values, size_t count)
{
    App *app = catalog_app(pipeline->catalog, values[0].id);

    if (!app || !is_history(values + 1))
        return FALSE;
    read_history(&app->footprints[kind], values + 1);
    return TRUE;
}

static gboolean load_habits(Pipeline *pipeline, const struct preload_value *values, size_t count)
{
    App *app = catalog_app(pipeline->catalog, values[0].id);

    if (!app || !all_within(values + 1, 3, G_MAXINT))
        return FALSE;
    app->first_launches = (guint)values[1].number;
    app->outlives_program = values[2].number != 0;
    app->footprint.limits = (guint)values[3].number;
    return TRUE;
}

static gboolean load_always(Pipeline *pipeline, const struct preload_value *values, size_t count)
{
    App *app = catalog_app(pipeline->catalog, values[0].id);

    if (app)
        app->is_always = TRUE;
    return app != NULL;
}

static gboolean load_never(Pipeline *pipeline, const struct preload_value *values, size_t count)
{
    return within(&values[1], G_MAXUINT32) &&
           refusals_add(pipeline->refusals, (uid_t)values[1].number, values[0].text);
}

static gboolean load_attention(Pipeline *pipeline, const struct preload_value *values, size_t count)
{
    App *app = catalog_app(pipeline->catalog, values[0].id);

    if (!app || !within(&values[1], 1))
        return FALSE;
    app->attention = values[1].number;
    return TRUE;
}

static gboolean load_started(Pipeline *pipeline, const struct preload_value *values, size_t count)
{
    App *app = catalog_app(pipeline->catalog, values[0].id);

    if (!app || !within(&values[1], MAX_TIME_S))
        return FALSE;
    app->started_wall_s = values[1].number;
    return TRUE;
}

static gboolean load_starter(Pipeline *pipeline, const struct preload_value *values, size_t count)
{
    File *file = catalog_file(pipeline->catalog, values[0].id);

    if (!file || !within(&values[1], G_MAXUINT32))
        return FALSE;
    file->starter = (uid_t)values[1].number;
    return TRUE;
}

static gboolean load_once(Pipeline *pipeline, const struct preload_value *values, size_t count)
{
    App *app = catalog_app(pipeline->catalog, values[0].id);

    if (!app || !all_within(values + 1, count - 1, G_MAXUINT32) ||
        app->seen_once->len + count - 1 > APP_MAX_SEEN_ONCE)
        return FALSE;
    for (size_t i = 1; i < count; i++)
        g_array_append_vals(app->seen_once, &(guint32){(guint32)values[i].number}, 1);
    return TRUE;
}

static gboolean load_user(Pipeline *pipeline, const struct preload_value *values, size_t count)
{
    App *app = catalog_app(pipeline->catalog, values[0].id);

    if (!app || !within(&values[1], G_MAXUINT32))
        return FALSE;
    app_add_user(app, (uid_t)values[1].number);
    return TRUE;
}

/* The ranges must ascend from `page` on. */
static gboolean read_ranges(const struct preload_value *values, guint count, double page,
                            Range *ranges)
{
    for (guint i = 0; i < count; i++, values += RANGE_FIELDS) {
        if (!all_within(values, 2, G_MAXUINT32) || values[0].number < page ||
            values[1].number < 1 || !within(&values[2], CONFIDENCE_PARTS) ||
            !within(&values[3], ORDER_LAST))
            return FALSE;
        page = floor(values[0].number) + floor(values[1].number);
        if (page > G_MAXUINT32)
            return FALSE;
        ranges[i] = (Range){(guint32)values[0].number, (guint32)page,
                            (float)values[2].number / CONFIDENCE_PARTS, (guint16)values[3].number};
    }
    return TRUE;
}

static gboolean load_needs(Pipeline *pipeline, LaunchKind kind, const struct preload_value *values,
                           size_t count)
{
    App *app = catalog_app(pipeline->catalog, values[0].id);

    if (!app || !catalog_file(pipeline->catalog, values[1].id) ||
        !within(&values[2], G_MAXUINT32) || !within(&values[3], CONFIDENCE_PARTS) ||
        !within(&values[4], ORDER_LAST) || !within(&values[5], G_MAXUINT8) ||
        (count - ENTRY_FIELDS) % RANGE_FIELDS != 0)
        return FALSE;

    Footprint *footprint = &app->footprints[kind];
    const Entry *last =
        footprint->entry_count ? &footprint->entries[footprint->entry_count - 1] : NULL;
    gboolean continues = last && last->file == values[1].id;
    guint32 page = continues && last->range_count
                       ? entry_ranges(footprint, last)[last->range_count - 1].end_page
                       : 0;
    Range ranges[RANGES_PER_RECORD];
    Entry entry = {
        .file = values[1].id,
        .uid = (uid_t)values[2].number,
        .confidence = (float)values[3].number / CONFIDENCE_PARTS,
        .order = (guint16)values[4].number,
        .flags = (guint8)values[5].number,
        .range_count = (guint32)(count - ENTRY_FIELDS) / RANGE_FIELDS,
    };

    if ((last && last->file > entry.file) ||
        !read_ranges(values + ENTRY_FIELDS, entry.range_count, page, ranges))
        return FALSE;
    if (continues)
        footprint_extend(footprint, ranges, entry.range_count);
    else
        footprint_append(footprint, pipeline->catalog, entry, ranges);
    return TRUE;
}

static gboolean load_earlier(Pipeline *pipeline, const struct preload_value *values, size_t count)
{
    App *app = catalog_app(pipeline->catalog, values[0].id);

    if (!app || !within(&values[2], LAUNCH_KIND_COUNT - 1) || !within(&values[3], G_MAXUINT32))
        return FALSE;
    Footprint *footprint = &app->footprints[(int)values[2].number];
    Entry *entry = footprint_find(footprint, values[1].id);
    if (entry)
        entry_add_earlier_user(footprint, entry, (uid_t)values[3].number);
    return entry != NULL;
}

static gboolean load_version(Pipeline *pipeline, const struct preload_value *values, size_t count)
{
    File *file = catalog_file(pipeline->catalog, values[0].id);

    if (!file || !all_within(values + 1, 3, G_MAXUINT32) || !all_within(values + 4, 2, G_MAXUINT16))
        return FALSE;
    file->version = (FileVersion){
        .change_hash = (guint32)values[1].number,
        .inode_hash = (guint32)values[2].number,
        .pages = (guint32)values[3].number,
        .places = {(guint16)values[4].number, (guint16)values[5].number},
    };
    return TRUE;
}

static gboolean load_blocks(Pipeline *pipeline, const struct preload_value *values, size_t count)
{
    App *app = catalog_app(pipeline->catalog, values[0].id);

    if (!app || count % 2 != 0 || !within(&values[1], G_MAXUINT32))
        return FALSE;
    if (!app->metadata)
        app->metadata = g_array_new(FALSE, FALSE, sizeof(MetadataRange));
    for (size_t i = 2; i < count; i += 2) {
        if (!within(&values[i], (double)METADATA_LAST_PAGE) ||
            !within(&values[i + 1], METADATA_MAX_PAGES) ||
            app->metadata->len == METADATA_MAX_RANGES)
            return FALSE;
        MetadataRange range = {(guint64)values[i].number, (guint32)values[i + 1].number,
                               (guint32)values[1].number};
        g_array_append_val(app->metadata, range);
    }
    return TRUE;
}

static gboolean load_record(void *pipeline, const char *tag, const struct preload_value *values,
                            size_t count)
{
    static const struct {
        const char *tag, *types;
        gboolean (*load)(Pipeline *pipeline, const struct preload_value *values, size_t count);
    } loaders[] = {
        {"once", "a+", load_once},
        {"rules", "n+", load_rules},
        {"file", "ftn+", load_file},
        {"told", "fnnn+", load_told},
        {"app", "atnnnnnnnnn+", load_app},
        {"user", "an+", load_user},
        {"clock", "n+", load_clock},
        {"habits", "annn+", load_habits},
        {"version", "fnnnnn+", load_version},
        {"attention", "an+", load_attention},
        {"blocks", "an+", load_blocks},
        {"started", "an+", load_started},
        {"always", "a+", load_always},
        {"never", "tn+", load_never},
        {"earlier", "afnn+", load_earlier},
        {"starter", "fn+", load_starter},
    };

    for (int kind = 0; kind < LAUNCH_KIND_COUNT; kind++) {
        if (g_str_equal(tag, footprint_tags[kind].needs))
            return record_matches(values, count, "afnnnn+") &&
                   load_needs(pipeline, kind, values, count);
        if (g_strcmp0(tag, footprint_tags[kind].history) == 0)
            return record_matches(values, count, "annnnnn+") &&
                   load_history(pipeline, kind, values, count);
    }
    for (guint i = 0; i < G_N_ELEMENTS(loaders); i++) {
        if (g_str_equal(tag, loaders[i].tag))
            return record_matches(values, count, loaders[i].types) &&
                   loaders[i].load(pipeline, values, count);
    }
    return TRUE;
}

guint snapshot_restore(Pipeline *pipeline, GHashTable *sections)
{
    const Section *catalog = g_hash_table_lookup(sections, CATALOG_SECTION);
    guint refused = catalog ? section_foreach(catalog, load_record, pipeline) : 0;
    GHashTableIter iter;
    gpointer name;
    gpointer section;

    g_hash_table_remove(sections, CATALOG_SECTION);
    CATALOG_FOREACH_APP (pipeline->catalog, app) {
        for (int kind = 0; kind < LAUNCH_KIND_COUNT; kind++)
            footprint_trim(&app->footprints[kind]);
    }
    g_hash_table_iter_init(&iter, sections);
    while (g_hash_table_iter_next(&iter, &name, &section)) {
        g_hash_table_iter_steal(&iter);
        g_hash_table_insert(pipeline->sections, name, section);
    }
    return refused;
}
