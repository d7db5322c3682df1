#include "catalog/observation.h"

#include <string.h>

#include "util/sort.h"

/* A span that continues one added this few steps ago is part of it. */
#define JOIN_STEPS 16
/* A program that has its debugging symbols still maps more than this share of its file. */
#define MAPPED_SHARE_DIVISOR 8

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
    FileUse use;
    uid_t uid;
    guint32 step;
    SpanSet sets[SET_COUNT];
} Sighting;

struct Observation {
    Catalog *catalog;
    TraceDetail detail;
    /* In one block: scattered among the catalog's new files, they would leave holes for good. */
    GArray *sightings;
    GHashTable *places; /* file id -> index in `sightings`, plus 1 */
    guint32 step;       /* counts first uses */
    guint spans;
    guint64 size;
    guint limits;        /* Limits */
    guint32 late_step;   /* uses before this one have been learned already */
    guint64 early_bytes; /* of those uses */
    ObservedLaunch launch;
};

static void sighting_clear(gpointer data)
{
    Sighting *sighting = data;

    sighting->use.file->holders--;
    for (int i = 0; i < SET_COUNT; i++)
        g_free(sighting->sets[i].spans);
}

Observation *observation_new(Catalog *catalog, TraceDetail detail)
{
    Observation *observation = g_new0(Observation, 1);

    observation->catalog = catalog;
    observation->detail = detail;
    observation->sightings = g_array_new(FALSE, FALSE, sizeof(Sighting));
    g_array_set_clear_func(observation->sightings, sighting_clear);
    observation->places = g_hash_table_new(NULL, NULL);
    return observation;
}

void observation_free(Observation *observation)
{
    footprint_clear(&observation->launch.used, observation->catalog);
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

/* The set that best says what was needed. If every read was seen, the others say nothing. */
static const SpanSet *best_set(const Observation *observation, const Sighting *sighting)
{
    gboolean saw_every_read =
        observation->detail == DETAIL_READS && !(observation->limits & LIMIT_LOST);

    /* Mappings of a small part of a file do not explain why it was opened. An AppImage maps its
     * stub, and reads the rest. */
    if (!saw_every_read && sighting->sets[MAPPED].pages > 0 &&
        sighting->sets[MAPPED].pages < sighting->sets[OPENED].pages / MAPPED_SHARE_DIVISOR)
        return &sighting->sets[OPENED];
    for (int i = USED; i < (saw_every_read ? MAPPED : SET_COUNT); i++) {
        if (sighting->sets[i].pages > 0)
            return &sighting->sets[i];
    }
    return &sighting->sets[USED];
}

static guint64 sighting_size(const Observation *observation, const Sighting *sighting)
{
    return MAX(best_set(observation, sighting)->pages, sighting->sets[MAPPED].pages) * PAGE_BYTES;
}

static Sighting *sighting_at(const Observation *observation, guint index)
{
    return &g_array_index(observation->sightings, Sighting, index);
}

static Sighting *intern_sighting(Observation *observation, const char *path, uid_t uid)
{
    File *file = catalog_find_file(observation->catalog, path);
    GArray *sightings = observation->sightings;
    guint place = GPOINTER_TO_UINT(
        g_hash_table_lookup(observation->places, GUINT_TO_POINTER(file ? file->id : 0)));

    if (place > 0)
        return sighting_at(observation, place - 1);
    if (sightings->len >= LAUNCH_MAX_FILES) {
        observation->limits |= LIMIT_FILES;
        return NULL;
    }
    if (!file)
        file = catalog_add_file(observation->catalog, path, 0);
    file->holders++;

    Sighting sighting = {.use.file = file, .uid = uid, .step = observation->step++};
    place = g_array_append_val(sightings, sighting)->len;
    g_hash_table_insert(observation->places, GUINT_TO_POINTER(file->id), GUINT_TO_POINTER(place));
    return sighting_at(observation, place - 1);
}

static void add_range(Observation *observation, Sighting *sighting, guint use, guint64 offset,
                      guint64 length)
{
    const guint64 limit = (G_MAXUINT32 - 1) * PAGE_BYTES;
    SpanSet *set = &sighting->sets[USED];

    if (length == 0 || offset >= limit)
        return;
    if (observation->spans >= LAUNCH_MAX_RANGES) {
        observation->limits |= LIMIT_RANGES;
        return;
    }
    if (use == PRELOAD_USE_OPEN) {
        set = &sighting->sets[OPENED];
        sighting->use.size_bytes = length;
        length = MIN(length, LAUNCH_MAX_OPENED_BYTES);
    } else if (use == PRELOAD_USE_MAP) {
        set = &sighting->sets[MAPPED];
    }

    guint64 end = offset + MIN(length, limit - offset);
    guint64 before = sighting_size(observation, sighting);
    add_pages(observation, set, (guint32)(offset / PAGE_BYTES),
              (guint32)((end + PAGE_BYTES - 1) / PAGE_BYTES));
    observation->size += sighting_size(observation, sighting) - before;
}

FileUse *observation_add(Observation *observation, const char *path, guint use, guint64 offset,
                         guint64 length, uid_t uid)
{
    Sighting *sighting = intern_sighting(observation, path, uid);

    if (!sighting)
        return NULL;
    if (sighting->uid == UID_UNKNOWN)
        sighting->uid = uid;
    if (use == PRELOAD_USE_DIRECTORY && !sighting->use.is_listed) {
        sighting->use.is_listed = TRUE;
        observation->step++;
    }
    if (use == PRELOAD_USE_MAP || use == PRELOAD_USE_TOUCH)
        sighting->use.is_mapped = TRUE;
    if (use >= PRELOAD_USE_OPEN)
        add_range(observation, sighting, use, offset, length);
    return &sighting->use;
}

void observation_mark_lost(Observation *observation)
{
    observation->limits |= LIMIT_LOST;
    observation->launch.is_partial = TRUE;
    observation->size = 0;
    for (guint i = 0; i < observation->sightings->len; i++)
        observation->size += sighting_size(observation, sighting_at(observation, i));
}

TraceDetail observation_detail(const Observation *observation)
{
    return observation->detail;
}

guint64 observation_size(const Observation *observation)
{
    return observation->size;
}

guint observation_steps(const Observation *observation)
{
    return observation->step;
}

guint observation_file_count(const Observation *observation)
{
    return observation->sightings->len;
}

FileUse *observation_file(Observation *observation, guint index)
{
    return &sighting_at(observation, index)->use;
}

guint64 observation_file_bytes(const Observation *observation, guint index)
{
    const Sighting *sighting = sighting_at(observation, index);
    const SpanSet *set = best_set(observation, sighting);

    return set == &sighting->sets[OPENED] ? sighting->use.size_bytes : set->pages * PAGE_BYTES;
}

ObservedLaunch *observation_launch(Observation *observation)
{
    return &observation->launch;
}

void observation_begin_late(Observation *observation)
{
    observation->early_bytes = footprint_bytes(&observation->launch.used, observation->catalog, 0);
    footprint_clear(&observation->launch.used, observation->catalog);
    /* No later span may be joined to an earlier one. */
    observation->step += JOIN_STEPS;
    observation->late_step = observation->step;
    observation->launch.is_late = TRUE;
}

/* ---- From sightings to a footprint ---- */

/* The point at which the launch had read all that may be learned. */
typedef struct {
    guint32 step;  /* spans after this one are left out */
    guint32 pages; /* that are kept of the span of that step */
} Cutoff;

static const SpanSet *set_to_learn(const Observation *observation, const Sighting *sighting)
{
    static const SpanSet nothing;

    return sighting->use.verdict < VERDICT_NAME_ONLY ? best_set(observation, sighting) : &nothing;
}

static Cutoff find_cutoff(const Observation *observation, guint64 max_bytes)
{
    guint64 pages_left = (max_bytes - MIN(max_bytes, observation->early_bytes)) / PAGE_BYTES;

    if (observation->size <= max_bytes)
        return (Cutoff){G_MAXUINT32, 0};

    g_autoptr(GArray) spans = g_array_new(FALSE, FALSE, sizeof(SortPair));
    for (guint i = 0; i < observation->sightings->len; i++) {
        const SpanSet *set = set_to_learn(observation, sighting_at(observation, i));
        for (guint j = 0; j < set->count; j++) {
            SortPair span = {set->spans[j].step, set->spans[j].end_page - set->spans[j].first_page};
            if (span.key >= observation->late_step)
                g_array_append_val(spans, span);
        }
    }
    sort_pairs((SortPair *)(void *)spans->data, spans->len);
    for (guint i = 0; i < spans->len; i++) {
        const SortPair *span = &g_array_index(spans, SortPair, i);
        if (span->value > pages_left)
            return (Cutoff){(guint32)span->key, (guint32)pages_left};
        pages_left -= span->value;
    }
    return (Cutoff){G_MAXUINT32, 0};
}

static guint16 order_of(const Observation *observation, guint32 step)
{
    guint64 place = step - MIN(step, observation->late_step);
    guint64 steps = MAX(observation->step - observation->late_step, 1);

    if (observation->launch.is_late)
        return (guint16)(ORDER_LATE + place * (ORDER_LAST - ORDER_LATE) / steps);
    return (guint16)(place * ORDER_LATE / steps);
}

static void collect_ranges(const Observation *observation, const SpanSet *set, Cutoff cutoff,
                           GArray *ranges)
{
    g_array_set_size(ranges, 0);
    for (guint i = 0; i < set->count; i++) {
        const Span *span = &set->spans[i];
        Range range = {span->first_page, span->end_page, 1, order_of(observation, span->step)};
        if (span->step == cutoff.step)
            range.end_page = range.first_page + cutoff.pages;
        if (span->step >= observation->late_step && span->step <= cutoff.step &&
            range.end_page > range.first_page)
            g_array_append_val(ranges, range);
    }
}

const ObservedLaunch *observation_resolve(Observation *observation, guint64 max_bytes)
{
    Footprint *result = &observation->launch.used;
    Cutoff cutoff = find_cutoff(observation, max_bytes);
    guint count = observation->sightings->len;
    g_autoptr(GArray) ranges = g_array_new(FALSE, FALSE, sizeof(Range));
    g_autofree SortPair *by_id = g_new(SortPair, count + 1);

    footprint_clear(result, observation->catalog);
    result->launches = 1;
    result->detail = observation->detail;
    result->limits = observation->limits | (cutoff.step < G_MAXUINT32 ? LIMIT_BYTES : 0);
    for (guint i = 0; i < count; i++)
        by_id[i] = (SortPair){sighting_at(observation, i)->use.file->id, i};
    sort_pairs(by_id, count);

    for (guint i = 0; i < count; i++) {
        const Sighting *sighting = sighting_at(observation, by_id[i].value);
        const FileUse *use = &sighting->use;
        const SpanSet *set = set_to_learn(observation, sighting);

        collect_ranges(observation, set, cutoff, ranges);
        if (use->verdict == VERDICT_LEAVE_OUT ||
            (ranges->len == 0 && sighting->step < observation->late_step))
            continue;
        if (set == &sighting->sets[OPENED] && use->size_bytes > LAUNCH_MAX_OPENED_BYTES)
            result->limits |= LIMIT_OPENED;

        Entry entry = {
            .file = use->file->id,
            .uid = sighting->uid,
            .confidence = 1,
            .order = order_of(observation, sighting->step),
            .flags = (use->is_listed ? ENTRY_LISTED : 0) |
                     (use->verdict == VERDICT_RECURS ? ENTRY_RECURS : 0),
            .range_count = ranges->len,
        };
        footprint_append(result, observation->catalog, entry, (const Range *)(void *)ranges->data);
    }
    return &observation->launch;
}
