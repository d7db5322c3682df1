#include "catalog/observation.h"

#include <string.h>

#include "util/sort.h"

/* Far above what any program needs to start. A launch that walks the disk is cut off here. */
#define MAX_FILES 16384
#define MAX_SPANS 65536
#define MAX_BYTES ((guint64)4 << 30)
/* Of a file that is only known to be opened, such as a film, take no more than this. */
#define MAX_OPENED_BYTES ((guint64)64 << 20)
/* A span that continues one added this few steps ago is part of it. */
#define JOIN_STEPS 16

typedef struct {
    guint32 first_page, end_page;
    guint32 step;
} Span;

typedef struct {
    Span *spans; /* ascending and disjoint, with room up to the next power of two */
    guint32 count, pages;
} SpanSet;

/* From the most exact to the least. */
enum {
    USED,
    MAPPED,
    OPENED,
    SET_COUNT
};

typedef struct {
    File *file;
    uid_t uid;
    guint32 step;
    guint8 flags;
    SpanSet sets[SET_COUNT];
} Sighting;

struct Observation {
    Catalog *catalog;
    Sight sight;
    /* In one block: scattered among the catalog's new files, they would leave holes for good. */
    GArray *sightings;
    GHashTable *places; /* file id -> index in `sightings`, plus 1 */
    guint32 step;       /* counts first uses */
    guint spans;
    guint64 size;
    gboolean incomplete;
    Footprint resolved;
    guint32 resolved_step;
};

static void sighting_clear(gpointer data)
{
    Sighting *sighting = data;

    sighting->file->holders--;
    for (int i = 0; i < SET_COUNT; i++)
        g_free(sighting->sets[i].spans);
}

Observation *observation_new(Catalog *catalog, Sight sight)
{
    Observation *observation = g_new0(Observation, 1);

    observation->catalog = catalog;
    observation->sight = sight;
    observation->sightings = g_array_new(FALSE, FALSE, sizeof(Sighting));
    g_array_set_clear_func(observation->sightings, sighting_clear);
    observation->places = g_hash_table_new(NULL, NULL);
    return observation;
}

void observation_free(Observation *observation)
{
    footprint_clear(&observation->resolved, observation->catalog);
    g_array_unref(observation->sightings);
    g_hash_table_unref(observation->places);
    g_free(observation);
}

/* The index of the first span that ends after the page. */
static guint find_span(const SpanSet *set, guint32 page)
{
    guint low = 0;

    for (guint high = set->count; low < high;) {
        guint middle = (low + high) / 2;
        if (set->spans[middle].end_page <= page)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void insert_span(SpanSet *set, guint index, Span span)
{
    if ((set->count & (set->count - 1)) == 0)
        set->spans = g_renew(Span, set->spans, MAX(2 * set->count, 1));
    memmove(set->spans + index + 1, set->spans + index, (set->count++ - index) * sizeof span);
    set->spans[index] = span;
}

/* Adds the pages that the set lacks, so that each page keeps the step of its first use. */
static void add_pages(Observation *observation, SpanSet *set, guint32 page, guint32 end_page)
{
    for (guint i = find_span(set, page); page < end_page;) {
        const Span *next = i < set->count ? &set->spans[i] : NULL;
        if (next && next->first_page <= page) {
            page = next->end_page;
            i++;
            continue;
        }

        Span span = {page, next ? MIN(next->first_page, end_page) : end_page, observation->step++};
        Span *before = i > 0 ? &set->spans[i - 1] : NULL;
        if (before && before->end_page == page && span.step - before->step < JOIN_STEPS) {
            before->end_page = span.end_page;
        } else {
            insert_span(set, i, span);
            observation->spans++;
            i++;
        }
        set->pages += span.end_page - page;
        page = span.end_page;
    }
}

/* The set that best says what was needed. If every read is seen, the others say nothing. */
static const SpanSet *best_set(const Observation *observation, const Sighting *sighting)
{
    for (int i = USED; i < (observation->sight == SIGHT_READS ? MAPPED : SET_COUNT); i++) {
        if (sighting->sets[i].pages > 0)
            return &sighting->sets[i];
    }
    return &sighting->sets[USED];
}

static guint64 sighting_size(const Observation *observation, const Sighting *sighting)
{
    return MAX(best_set(observation, sighting)->pages, sighting->sets[MAPPED].pages) * PAGE_BYTES;
}

static Sighting *intern_sighting(Observation *observation, const char *path, uid_t uid)
{
    File *file = catalog_find_file(observation->catalog, path);
    GArray *sightings = observation->sightings;
    guint place = GPOINTER_TO_UINT(
        g_hash_table_lookup(observation->places, GUINT_TO_POINTER(file ? file->id : 0)));

    if (place == 0) {
        if (sightings->len >= MAX_FILES)
            return NULL;
        file = file ? file : catalog_add_file(observation->catalog, path, 0);
        file->holders++;
        Sighting sighting = {file, uid, observation->step++};
        place = g_array_append_val(sightings, sighting)->len;
        g_hash_table_insert(observation->places, GUINT_TO_POINTER(file->id),
                            GUINT_TO_POINTER(place));
    }
    return &g_array_index(sightings, Sighting, place - 1);
}

void observation_add(Observation *observation, const char *path, guint use, guint64 offset,
                     guint64 length, uid_t uid)
{
    Sighting *sighting = intern_sighting(observation, path, uid);
    const guint64 limit = (G_MAXUINT32 - 1) * PAGE_BYTES;

    if (!sighting)
        return;
    if (sighting->uid == UID_UNKNOWN)
        sighting->uid = uid;
    if (use == PRELOAD_USE_DIRECTORY && !(sighting->flags & ENTRY_LISTED)) {
        sighting->flags |= ENTRY_LISTED;
        observation->step++;
    }
    if (use < PRELOAD_USE_OPEN || length == 0 || offset >= limit || observation->spans >= MAX_SPANS)
        return;

    int set = use == PRELOAD_USE_OPEN ? OPENED : use == PRELOAD_USE_MAP ? MAPPED : USED;
    length = MIN(length, set == OPENED ? MAX_OPENED_BYTES : MAX_BYTES);
    guint64 end = MIN(offset + length, limit);
    guint64 before = sighting_size(observation, sighting);
    add_pages(observation, &sighting->sets[set], (guint32)(offset / PAGE_BYTES),
              (guint32)((end + PAGE_BYTES - 1) / PAGE_BYTES));
    observation->size += sighting_size(observation, sighting) - before;
}

void observation_mark_incomplete(Observation *observation)
{
    observation->incomplete = TRUE;
}

gboolean observation_is_incomplete(const Observation *observation)
{
    return observation->incomplete;
}

guint64 observation_size(const Observation *observation)
{
    return observation->size;
}

static guint16 order_of(const Observation *observation, guint32 step)
{
    return (guint16)((guint64)step * ORDER_LAST / observation->step);
}

const Footprint *observation_resolve(Observation *observation)
{
    Footprint *result = &observation->resolved;

    if (result->launches > 0 && observation->resolved_step == observation->step)
        return result;
    footprint_clear(result, observation->catalog);
    result->launches = 1;
    result->sight = observation->sight;
    observation->resolved_step = observation->step;

    g_autoptr(GArray) ranges = g_array_new(FALSE, FALSE, sizeof(Range));
    const Sighting *sightings = (const Sighting *)(void *)observation->sightings->data;
    guint count = observation->sightings->len;
    g_autofree SortPair *by_id = g_new(SortPair, count + 1);
    for (guint i = 0; i < count; i++)
        by_id[i] = (SortPair){sightings[i].file->id, i};
    sort_pairs(by_id, count);

    for (guint i = 0; i < count; i++) {
        const Sighting *sighting = &sightings[by_id[i].value];
        const SpanSet *set = best_set(observation, sighting);

        g_array_set_size(ranges, 0);
        for (guint j = 0; j < set->count; j++) {
            const Span *span = &set->spans[j];
            Range range = {span->first_page, span->end_page, 1, order_of(observation, span->step)};
            g_array_append_val(ranges, range);
        }
        Entry entry = {
            .file = sighting->file->id,
            .uid = sighting->uid,
            .confidence = 1,
            .order = order_of(observation, sighting->step),
            .flags = sighting->flags,
            .range_count = ranges->len,
        };
        footprint_append(result, observation->catalog, entry, (const Range *)(void *)ranges->data);
    }
    return result;
}
