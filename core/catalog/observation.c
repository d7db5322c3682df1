#include "catalog/observation.h"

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
    GArray *spans; /* ascending and disjoint; NULL while empty */
    guint64 bytes;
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
    GHashTable *sightings; /* File -> Sighting */
    guint32 step;          /* counts first uses */
    guint spans;
    guint64 size;
    gboolean incomplete;
    Footprint resolved;
    guint32 resolved_step;
};

static void sighting_free(Sighting *sighting)
{
    sighting->file->holders--;
    for (int i = 0; i < SET_COUNT; i++)
        g_clear_pointer(&sighting->sets[i].spans, g_array_unref);
    g_free(sighting);
}

Observation *observation_new(Catalog *catalog, Sight sight)
{
    Observation *observation = g_new0(Observation, 1);

    observation->catalog = catalog;
    observation->sight = sight;
    observation->sightings = g_hash_table_new_full(NULL, NULL, NULL, (GDestroyNotify)sighting_free);
    footprint_init(&observation->resolved);
    return observation;
}

void observation_free(Observation *observation)
{
    footprint_clear(&observation->resolved, observation->catalog);
    g_hash_table_unref(observation->sightings);
    g_free(observation);
}

/* The index of the first span that ends after the page. */
static guint find_span(const GArray *spans, guint32 page)
{
    guint low = 0;

    for (guint high = spans->len; low < high;) {
        guint middle = (low + high) / 2;
        if (g_array_index(spans, Span, middle).end_page <= page)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Adds the pages that the set lacks, so that each page keeps the step of its first use. */
static void add_pages(Observation *observation, SpanSet *set, guint32 page, guint32 end_page)
{
    if (!set->spans)
        set->spans = g_array_new(FALSE, FALSE, sizeof(Span));

    for (guint i = find_span(set->spans, page); page < end_page;) {
        const Span *next = i < set->spans->len ? &g_array_index(set->spans, Span, i) : NULL;
        if (next && next->first_page <= page) {
            page = next->end_page;
            i++;
            continue;
        }

        Span span = {page, next ? MIN(next->first_page, end_page) : end_page, observation->step++};
        Span *before = i > 0 ? &g_array_index(set->spans, Span, i - 1) : NULL;
        if (before && before->end_page == page && span.step - before->step < JOIN_STEPS) {
            before->end_page = span.end_page;
        } else {
            g_array_insert_val(set->spans, i, span);
            observation->spans++;
            i++;
        }
        set->bytes += (span.end_page - page) * PAGE_BYTES;
        page = span.end_page;
    }
}

/* The set that best says what was needed. If every read is seen, the others say nothing. */
static const SpanSet *best_set(const Observation *observation, const Sighting *sighting)
{
    for (int i = USED; i < (observation->sight == SIGHT_READS ? MAPPED : SET_COUNT); i++) {
        if (sighting->sets[i].bytes > 0)
            return &sighting->sets[i];
    }
    return &sighting->sets[USED];
}

static guint64 sighting_size(const Observation *observation, const Sighting *sighting)
{
    return MAX(best_set(observation, sighting)->bytes, sighting->sets[MAPPED].bytes);
}

static Sighting *intern_sighting(Observation *observation, const char *path, uid_t uid)
{
    File *file = catalog_find_file(observation->catalog, path);
    Sighting *sighting = g_hash_table_lookup(observation->sightings, file);

    if (sighting || g_hash_table_size(observation->sightings) >= MAX_FILES)
        return sighting;
    sighting = g_new0(Sighting, 1);
    sighting->file = file ? file : catalog_add_file(observation->catalog, path, 0);
    sighting->file->holders++;
    sighting->uid = uid;
    sighting->step = observation->step++;
    g_hash_table_insert(observation->sightings, sighting->file, sighting);
    return sighting;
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

static int compare_sightings(gconstpointer a, gconstpointer b)
{
    preload_file_id first = ((const Sighting *)a)->file->id;
    preload_file_id second = ((const Sighting *)b)->file->id;

    return (first > second) - (first < second);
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
    footprint_reset(result, observation->catalog);
    result->launches = 1;
    result->sight = observation->sight;
    observation->resolved_step = observation->step;

    g_autoptr(GArray) ranges = g_array_new(FALSE, FALSE, sizeof(Range));
    g_autoptr(GList) sightings =
        g_list_sort(g_hash_table_get_values(observation->sightings), compare_sightings);
    for (const GList *link = sightings; link; link = link->next) {
        const Sighting *sighting = link->data;
        const GArray *spans = best_set(observation, sighting)->spans;

        g_array_set_size(ranges, 0);
        for (guint i = 0; spans && i < spans->len; i++) {
            const Span *span = &g_array_index(spans, Span, i);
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
