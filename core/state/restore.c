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

static gboolean all_within(const struct preload_value *values, size_t count, double limit)
{
    for (size_t i = 0; i < count; i++) {
        if (!value_is_within(&values[i], 0, limit))
            return FALSE;
    }
    return TRUE;
}

/* A record whose first values have been checked. */
typedef struct {
    Pipeline *pipeline;
    const struct preload_value *values;
    size_t count;
    App *app; /* that it names with an 'A' */
    File *file;
    LaunchKind kind; /* of the footprint that its tag names */
} Record;

/* A record's shape has a letter for each value that it must begin with. 'A' and 'F' are an app and
 * a file that are known, 'a' and 'f' any, and 't' a text. These are numbers, from 0 to a limit. */
static const double limits['z' + 1] = {
    ['s'] = MAX_TIME_S,           ['u'] = G_MAXUINT32,      ['i'] = G_MAXINT,
    ['h'] = G_MAXUINT16,          ['b'] = G_MAXUINT8,       ['p'] = 1,
    ['d'] = DETAIL_READS,         ['c'] = CONFIDENCE_PARTS, ['k'] = LAUNCH_KIND_COUNT - 1,
    ['r'] = GROUP_ROLE_COUNT - 1,
};
/* The HISTORY_VALUES of snapshot.c. */
#define HISTORY_SHAPE "sdssss"

static gboolean has_shape(Record *record, const char *shape)
{
    const Catalog *catalog = record->pipeline->catalog;
    gboolean fits = record->count >= strlen(shape);

    for (const struct preload_value *value = record->values; fits && *shape; shape++, value++) {
        double limit = limits[(guchar)*shape];
        fits = limit > 0 ? value_is_within(value, 0, limit)
                         : record_matches(value, 1, (char[]){g_ascii_tolower(*shape), '\0'});
        if (fits && *shape == 'A')
            fits = (record->app = catalog_app(catalog, value->id)) != NULL;
        else if (fits && *shape == 'F')
            fits = (record->file = catalog_file(catalog, value->id)) != NULL;
    }
    return fits;
}

static gboolean is_new_name(const struct preload_value *values, guint max_id)
{
    return values[0].id > 0 && values[0].id <= max_id && *values[1].text &&
           strlen(values[1].text) < (size_t)2 * PATH_MAX;
}

static void advance_clock(Pipeline *pipeline, double model_s)
{
    pipeline->clock.model_s = MAX(pipeline->clock.model_s, model_s);
}

static gboolean load_clock(const Record *record)
{
    advance_clock(record->pipeline, record->values[0].number);
    return TRUE;
}

static gboolean load_rules(const Record *record)
{
    record->pipeline->prefix_rules = (guint32)record->values[0].number;
    return TRUE;
}

static gboolean load_other_rules(const Record *record)
{
    record->pipeline->other_rules = (guint32)record->values[0].number;
    return TRUE;
}

static gboolean load_file(const Record *record)
{
    const struct preload_value *values = record->values;
    Catalog *catalog = record->pipeline->catalog;

    if (!is_new_name(values, MAX_FILE_ID) || catalog_file(catalog, values[0].id) ||
        catalog_find_file(catalog, values[1].text))
        return FALSE;
    catalog_add_file(catalog, values[1].text, values[0].id)->missing_since_s =
        (float)values[2].number;
    return TRUE;
}

static gboolean load_told(const Record *record)
{
    record->file->uid = (uid_t)record->values[1].number;
    record->file->recent = (guint32)record->values[2].number;
    record->file->opener = (preload_app_id)record->values[3].number;
    record->pipeline->recent = MAX(record->pipeline->recent, record->file->recent);
    return TRUE;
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

static gboolean load_app(const Record *record)
{
    const struct preload_value *values = record->values;
    Catalog *catalog = record->pipeline->catalog;

    if (!is_new_name(values, MAX_APP_ID) || catalog_app(catalog, values[0].id) ||
        catalog_find_app(catalog, values[1].text))
        return FALSE;

    App *app = catalog_add_app(catalog, values[1].text, values[0].id);
    app->starts = (guint64)values[2].number;
    app->weight = values[3].number;
    app->last_start_s = values[4].number;
    read_history(&app->footprint, values + 5);
    advance_clock(record->pipeline, app->last_start_s);
    return TRUE;
}

static gboolean load_history(const Record *record)
{
    read_history(&record->app->footprints[record->kind], record->values + 1);
    return TRUE;
}

static gboolean load_habits(const Record *record)
{
    record->app->first_launches = (guint)record->values[1].number;
    record->app->outlives_program = record->values[2].number != 0;
    record->app->footprint.limits = (guint)record->values[3].number;
    return TRUE;
}

static gboolean load_always(const Record *record)
{
    record->app->is_always = TRUE;
    return TRUE;
}

static gboolean load_ungrouped(const Record *record)
{
    record->app->predates_groups = TRUE;
    return TRUE;
}

static gboolean load_kept(const Record *record)
{
    g_array_append_vals(record->app->always_users, &(uid_t){(uid_t)record->values[1].number}, 1);
    return TRUE;
}

/* Release 1.1.0 wrote only the first two values. */
static gboolean load_refusal(const Record *record, gboolean is_helper)
{
    const struct preload_value *values = record->values;
    gboolean is_whole = record_matches(values, record->count, "tntn");

    return refusals_add(record->pipeline->refusals,
                        &(Refusal){(uid_t)values[1].number, (char *)values[0].text,
                                   (char *)values[is_whole ? 2 : 0].text, is_helper,
                                   is_whole ? values[3].number : 0});
}

static gboolean load_never(const Record *record)
{
    return load_refusal(record, FALSE);
}

static gboolean load_never_helper(const Record *record)
{
    return load_refusal(record, TRUE);
}

static gboolean load_role(const Record *record)
{
    App *app = catalog_app(record->pipeline->catalog, record->values[0].id);

    app->role = (GroupRole)record->values[1].number;
    app->part_of = record->values[2].id;
    app->is_service = record->values[3].number > 0;
    return TRUE;
}

static gboolean load_menu(const Record *record)
{
    const char *names[PRELOAD_RECORD_MAX_VALUES] = {NULL};

    for (size_t i = 2; i < record->count; i++) {
        if (record->values[i].type != PRELOAD_VALUE_TEXT)
            return FALSE;
        names[i - 2] = record->values[i].text;
    }
    app_set_menu_names(record->app, (uid_t)record->values[1].number, names);
    return TRUE;
}

static gboolean load_attention(const Record *record)
{
    record->app->attention = record->values[1].number;
    return TRUE;
}

static gboolean load_started(const Record *record)
{
    record->app->started_wall_s = record->values[1].number;
    return TRUE;
}

static gboolean load_starter(const Record *record)
{
    record->file->starter = (uid_t)record->values[1].number;
    return TRUE;
}

static gboolean load_once(const Record *record)
{
    GArray *hashes = record->app->seen_once;

    if (!all_within(record->values + 1, record->count - 1, G_MAXUINT32) ||
        hashes->len + record->count - 1 > APP_MAX_SEEN_ONCE)
        return FALSE;
    for (size_t i = 1; i < record->count; i++)
        g_array_append_vals(hashes, &(guint32){(guint32)record->values[i].number}, 1);
    return TRUE;
}

static gboolean load_user(const Record *record)
{
    app_add_user(record->app, (uid_t)record->values[1].number);
    return TRUE;
}

/* The ranges must ascend from `page` on. */
static gboolean read_ranges(const struct preload_value *values, guint count, double page,
                            Range *ranges)
{
    for (guint i = 0; i < count; i++, values += RANGE_FIELDS) {
        if (!all_within(values, 2, G_MAXUINT32) || values[0].number < page ||
            values[1].number < 1 || !value_is_within(&values[2], 0, CONFIDENCE_PARTS) ||
            !value_is_within(&values[3], 0, ORDER_LAST))
            return FALSE;
        page = floor(values[0].number) + floor(values[1].number);
        if (page > G_MAXUINT32)
            return FALSE;
        ranges[i] = (Range){(guint32)values[0].number, (guint32)page,
                            (float)values[2].number / CONFIDENCE_PARTS, (guint16)values[3].number};
    }
    return TRUE;
}

static gboolean load_needs(const Record *record)
{
    const struct preload_value *values = record->values;
    Footprint *footprint = &record->app->footprints[record->kind];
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
        .range_count = (guint32)(record->count - ENTRY_FIELDS) / RANGE_FIELDS,
    };

    if ((record->count - ENTRY_FIELDS) % RANGE_FIELDS != 0 || (last && last->file > entry.file) ||
        !read_ranges(values + ENTRY_FIELDS, entry.range_count, page, ranges))
        return FALSE;
    entry.history = usual_history(footprint, entry.confidence);
    if (continues)
        footprint_extend(footprint, ranges, entry.range_count);
    else
        footprint_append(footprint, record->pipeline->catalog, entry, ranges);
    return TRUE;
}

static gboolean load_earlier(const Record *record)
{
    Footprint *footprint = &record->app->footprints[(int)record->values[2].number];
    Entry *entry = footprint_find(footprint, record->file->id);

    if (entry)
        entry_add_earlier_user(footprint, entry, (uid_t)record->values[3].number);
    return entry != NULL;
}

static gboolean load_entry_history(const Record *record)
{
    Entry *entry =
        footprint_find(&record->app->footprints[(int)record->values[2].number], record->file->id);

    if (entry)
        entry->history = (guint16)record->values[3].number;
    return entry != NULL;
}

static gboolean load_version(const Record *record)
{
    const struct preload_value *values = record->values;

    record->file->version = (FileVersion){
        .change_hash = (guint32)values[1].number,
        .inode_hash = (guint32)values[2].number,
        .pages = (guint32)values[3].number,
        .places = {(guint16)values[4].number, (guint16)values[5].number},
    };
    return TRUE;
}

static gboolean load_blocks(const Record *record)
{
    const struct preload_value *values = record->values;
    App *app = record->app;

    if (record->count % 2 != 0)
        return FALSE;
    if (!app->metadata)
        app->metadata = g_array_new(FALSE, FALSE, sizeof(MetadataRange));
    for (size_t i = 2; i < record->count; i += 2) {
        if (!value_is_within(&values[i], 0, (double)METADATA_LAST_PAGE) ||
            !value_is_within(&values[i + 1], 0, METADATA_MAX_PAGES) ||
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
        const char *tag, *shape;
        gboolean (*load)(const Record *record);
    } loaders[] = {
        {"once", "A", load_once},
        {"rules", "u", load_rules},
        {"file", "fts", load_file},
        {"told", "Fuuu", load_told},
        {"app", "atsss" HISTORY_SHAPE, load_app},
        {"user", "Au", load_user},
        {"clock", "s", load_clock},
        {"habits", "Aiii", load_habits},
        {"version", "Fuuuhh", load_version},
        {"attention", "Ap", load_attention},
        {"blocks", "Au", load_blocks},
        {"started", "As", load_started},
        {"always", "A", load_always},
        {"never", "tu", load_never},
        {"never-helper", "tu", load_never_helper},
        {"ungrouped", "A", load_ungrouped},
        {"kept", "Au", load_kept},
        {"role", "ArAp", load_role},
        {"menu", "Au", load_menu},
        {"other-rules", "u", load_other_rules},
        {"history", "AFkh", load_entry_history},
        {"earlier", "AFku", load_earlier},
        {"starter", "Fu", load_starter},
    };
    Record record = {pipeline, values, count};

    for (; record.kind < LAUNCH_KIND_COUNT; record.kind++) {
        if (g_str_equal(tag, footprint_tags[record.kind].needs))
            return has_shape(&record, "AFuchb") && load_needs(&record);
        if (g_strcmp0(tag, footprint_tags[record.kind].history) == 0)
            return has_shape(&record, "A" HISTORY_SHAPE) && load_history(&record);
    }
    for (guint i = 0; i < G_N_ELEMENTS(loaders); i++) {
        if (g_str_equal(tag, loaders[i].tag))
            return has_shape(&record, loaders[i].shape) && loaders[i].load(&record);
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
        app->predates_groups |= pipeline->other_rules == 0;
    }
    g_hash_table_iter_init(&iter, sections);
    while (g_hash_table_iter_next(&iter, &name, &section)) {
        g_hash_table_iter_steal(&iter);
        g_hash_table_insert(pipeline->sections, name, section);
    }
    return refused;
}
