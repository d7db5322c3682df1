#include "catalog/learning.h"

#include <math.h>
#include <stdlib.h>

#include "catalog/choices.h"

/* What was used once, long ago, falls below this after four more launches. */
#define FORGET_BELOW 0.1F
/* A launch is news if more than this share of its names or bytes was not expected. */
#define NEWS_SHARE 0.1
/* Tools such as grep bring news every time. Stop chasing them, until a day has passed. */
#define MAX_RELEARN_STREAK 6
#define RELEARN_REST_S (24 * 3600.0)
/* The weight of the first launch after an upgrade. What only it has used must count as likely. */
#define UPGRADE_RATE 0.6F
/* Neighbouring ranges are joined if they were first used this close together. */
#define ORDER_SLACK (ORDER_LAST / 16)

/* A clock that was set back must not put the next trace off until it has caught up. */
static gboolean has_rested(const Footprint *footprint, double wall_s)
{
    return fabs(wall_s - footprint->learned_wall_s) > RELEARN_REST_S;
}

gboolean footprint_wants_trace(const Footprint *footprint, guint in_progress, double wall_s)
{
    if (footprint->launches + in_progress < LAUNCHES_TO_JUDGE)
        return TRUE;
    if (in_progress > 0)
        return FALSE;
    return has_rested(footprint, wall_s) || ((footprint->stale || !footprint->is_stable) &&
                                             footprint->relearn_streak < MAX_RELEARN_STREAK);
}

void footprint_note_change(Footprint *footprint, preload_file_id file, gboolean is_users_own)
{
    Entry *changed = footprint_find(footprint, file);
    guint64 bytes = 0;
    guint64 changed_bytes = 0;

    if (!changed || (is_users_own && (changed->flags & ENTRY_CHANGED)))
        return;
    changed->flags |= ENTRY_CHANGED;
    for (guint i = 0; is_users_own && i < footprint->entry_count; i++) {
        const Entry *entry = &footprint->entries[i];
        bytes += entry_bytes(footprint, entry, 0);
        changed_bytes += entry->flags & ENTRY_CHANGED ? entry_bytes(footprint, entry, 0) : 0;
    }
    footprint->stale |= !is_users_own || (double)changed_bytes > NEWS_SHARE * (double)bytes;
}

/* ---- Folding a launch in ---- */

typedef struct {
    const Range *next, *end;
} Cursor;

typedef struct {
    float rate;        /* the weight of this launch */
    float last_rate;   /* the weight that the launch before it had */
    gboolean complete; /* what it did not report, it did not use */
    gboolean is_late;  /* the launch's first part has been folded in, and has lowered all else */
    GArray *ranges;    /* of the entry being merged */
    guint64 bytes, new_bytes, names, new_names;
    guint64 returned_bytes; /* in files that are used again for the first time after a gap */
} Merge;

static Cursor cursor_for(const Footprint *footprint, const Entry *entry)
{
    if (!entry || entry->range_count == 0)
        return (Cursor){NULL, NULL};
    const Range *first = entry_ranges(footprint, entry);
    return (Cursor){first, first + entry->range_count};
}

/* The range that covers a page, if any. Lowers `stop` to where that answer changes. */
static const Range *cursor_at(Cursor *cursor, guint32 page, guint32 *stop)
{
    while (cursor->next != cursor->end && cursor->next->end_page <= page)
        cursor->next++;
    if (cursor->next == cursor->end)
        return NULL;
    gboolean inside = cursor->next->first_page <= page;
    *stop = MIN(*stop, inside ? cursor->next->end_page : cursor->next->first_page);
    return inside ? cursor->next : NULL;
}

static float blend_confidence(const Merge *merge, float old, gboolean used)
{
    if (!used && !merge->complete)
        return old;

    float kept = merge->is_late ? old : old * (1 - merge->rate);
    float confidence = MIN(kept + (used ? merge->rate : 0), 1);
    /* Rounding keeps an exact share, such as 2 of 4, from landing a hair above a threshold. */
    return roundf(confidence * 10000) / 10000;
}

static guint16 blend_order(const Merge *merge, guint16 old, guint16 seen)
{
    return (guint16)((float)old + merge->rate * ((float)seen - (float)old));
}

static void push_range(GArray *ranges, Range range)
{
    Range *last = ranges->len ? &g_array_index(ranges, Range, ranges->len - 1) : NULL;

    if (range.confidence < FORGET_BELOW)
        return;
    if (last && last->end_page == range.first_page && last->confidence == range.confidence &&
        abs(last->order - range.order) < ORDER_SLACK) {
        last->end_page = range.end_page;
        last->order = MIN(last->order, range.order);
    } else {
        g_array_append_val(ranges, range);
    }
}

/* `prior` is the confidence so far in pages that no old range covers. */
static void merge_ranges(Merge *merge, Cursor known, Cursor seen, float prior)
{
    for (guint32 page = 0, stop; page < G_MAXUINT32; page = stop) {
        stop = G_MAXUINT32;
        const Range *old = cursor_at(&known, page, &stop);
        const Range *used = cursor_at(&seen, page, &stop);
        if (!old && !used)
            continue;

        float before = old ? old->confidence : prior;
        Range range = {page, stop, blend_confidence(merge, before, used != NULL),
                       (old ? old : used)->order};
        if (used) {
            range.order = blend_order(merge, range.order, used->order);
            merge->bytes += range_bytes(&range);
            merge->new_bytes += before <= MOST_LAUNCHES ? range_bytes(&range) : 0;
        }
        push_range(merge->ranges, range);
    }
}

static guint16 next_history(const Merge *merge, const Entry *old, const Entry *used)
{
    guint history = old ? old->history : 0;

    /* When the first sighting was is not known. */
    if (!old && (used->flags & ENTRY_RECURS))
        return 1 << 2 | 1;
    if (merge->is_late)
        return (guint16)(history | (used != NULL));
    return (guint16)(history << 1 | (used || (!merge->complete && (history & 1))));
}

/* One of many choices is seldom used. It stops fading short of being forgotten, for as long as its
 * history shows a use. */
static gboolean is_kept_as_choice(const Merge *merge, const Footprint *known, const Entry *entry)
{
    return entry->history != 0 && entry->range_count > 0 &&
           blend_confidence(merge, entry->confidence, FALSE) < FORGET_BELOW &&
           (history_has_returned(entry->history) ||
            entry_bytes(known, entry, 0) >= CHOICE_LEAST_BYTES);
}

/* Either entry may be NULL. The ranges are left in merge->ranges. */
static Entry merge_entry(Merge *merge, Footprint *result, const Footprint *known, const Entry *old,
                         const Footprint *launch, const Entry *used)
{
    Entry entry = old ? *old : (Entry){.file = used->file, .order = used->order};
    /* The new contents of a rewritten file inherit the trust that the old had earned. */
    gboolean rewritten = used && (entry.flags & ENTRY_CHANGED);

    /* The first sighting was put aside, and counts now. */
    if (!old && (used->flags & ENTRY_RECURS))
        entry.confidence = merge->last_rate * (merge->is_late ? 1 - merge->rate : 1);

    entry.history = next_history(merge, old, used);
    g_array_set_size(merge->ranges, 0);
    if (!used && is_kept_as_choice(merge, known, &entry)) {
        g_array_append_vals(merge->ranges, entry_ranges(known, old), old->range_count);
        return entry;
    }
    if (used && history_has_returned(entry.history) && !(old && history_has_returned(old->history)))
        merge->returned_bytes += entry_bytes(launch, used, 0);
    merge_ranges(merge, cursor_for(known, rewritten ? NULL : old), cursor_for(launch, used),
                 rewritten || !old ? entry.confidence : 0);
    if (used) {
        merge->names++;
        merge->new_names += entry.confidence <= MOST_LAUNCHES;
        entry.uid = used->uid;
        if (old && !(old->flags & ENTRY_IMPORTED))
            entry_add_earlier_user(result, &entry, old->uid);
        entry.flags = used->flags & ~ENTRY_RECURS;
        if (!merge->is_late || entry.order >= ORDER_LATE)
            entry.order = blend_order(merge, entry.order, used->order);
    }
    entry.confidence = blend_confidence(merge, entry.confidence, used != NULL);
    entry.range_count = merge->ranges->len;
    return entry;
}

static const Entry *entry_at(const Footprint *footprint, guint index)
{
    return index < footprint->entry_count ? &footprint->entries[index] : NULL;
}

static void merge_entries(Merge *merge, Footprint *result, Catalog *catalog, const Footprint *known,
                          const Footprint *launch)
{
    for (guint i = 0, j = 0; entry_at(known, i) || entry_at(launch, j);) {
        const Entry *old = entry_at(known, i);
        const Entry *used = entry_at(launch, j);
        if (old && used && old->file < used->file)
            used = NULL;
        else if (old && used && used->file < old->file)
            old = NULL;
        i += old != NULL;
        j += used != NULL;

        Entry entry = merge_entry(merge, result, known, old, launch, used);
        if (used && used->range_count > 0)
            catalog_file(catalog, entry.file)->missing_since_s = 0;
        if (entry.confidence >= FORGET_BELOW)
            footprint_append(result, catalog, entry, (const Range *)(void *)merge->ranges->data);
    }
}

static float rate_of_launch(guint number)
{
    return 1.0F / (float)CLAMP(number, 1, MEMORY_LAUNCHES);
}

/* Replaces the entries and ranges, and leaves the footprint's history to the caller. */
static void fold(Merge *merge, Footprint *footprint, Catalog *catalog, const Footprint *launch)
{
    g_autoptr(GArray) scratch = g_array_new(FALSE, FALSE, sizeof(Range));
    Footprint result = footprint_history(footprint);

    merge->ranges = scratch;
    merge_entries(merge, &result, catalog, footprint, launch);
    merge->ranges = NULL;
    footprint_trim(&result);
    footprint_clear(footprint, catalog);
    *footprint = result;
    catalog_touch(catalog);
}

static void learn_late_part(Footprint *footprint, Catalog *catalog, const Footprint *seen)
{
    Merge merge = {
        .rate = rate_of_launch(footprint->launches),
        .last_rate = rate_of_launch(MAX(footprint->launches, 1) - 1),
        .is_late = TRUE,
    };

    fold(&merge, footprint, catalog, seen);
    footprint->limits |= seen->limits;
}

void footprint_learn(Footprint *footprint, Catalog *catalog, const ObservedLaunch *launch,
                     double wall_s)
{
    const Footprint *seen = &launch->used;
    guint streak = has_rested(footprint, wall_s) ? 0 : footprint->relearn_streak;
    guint launches = footprint->launches;

    for (guint i = 0; i < seen->entry_count; i++)
        catalog_file(catalog, seen->entries[i].file)->is_newly_learned = TRUE;
    if (launch->is_late) {
        learn_late_part(footprint, catalog, seen);
        return;
    }
    /* Better scanners start afresh. After an upgrade the past counts as less than one launch. */
    if (seen->detail > footprint->detail)
        launches = 0;
    gboolean is_upgraded = launches > 0 && footprint->stale && streak == 0;
    if (is_upgraded)
        launches = 1;

    Merge merge = {
        .rate = is_upgraded ? UPGRADE_RATE : rate_of_launch(launches + 1),
        .last_rate = rate_of_launch(footprint->launches),
        .complete = !launch->is_partial,
    };
    fold(&merge, footprint, catalog, seen);

    footprint->launches = launches + 1;
    footprint->detail = seen->detail;
    footprint->limits = seen->limits;
    footprint->learned_wall_s = wall_s;
    footprint->is_stable = (double)merge.new_bytes <= NEWS_SHARE * (double)merge.bytes &&
                           (double)merge.new_names <= NEWS_SHARE * (double)merge.names &&
                           !(seen->limits & LIMIT_LOST);
    /* A launch that shows a choice to recur has not been traced in vain. */
    if (streak == 0 || 2 * merge.returned_bytes <= merge.new_bytes)
        streak++;
    footprint->relearn_streak = footprint->is_stable && !footprint->stale ? 0 : streak;
    footprint->stale = FALSE;
}

void footprint_raise(Footprint *footprint, Catalog *catalog, const Footprint *other, guint launches)
{
    Merge merge = {.rate = rate_of_launch(launches), .last_rate = rate_of_launch(launches)};

    fold(&merge, footprint, catalog, other);
}

guint64 footprint_bytes_beyond(const Footprint *footprint, const Footprint *other)
{
    guint64 bytes = 0;

    for (guint i = 0; i < footprint->entry_count; i++) {
        const Entry *entry = &footprint->entries[i];
        Cursor own = cursor_for(footprint, entry);
        Cursor shared = cursor_for(other, footprint_find(other, entry->file));

        for (guint32 page = 0, stop; page < G_MAXUINT32; page = stop) {
            stop = G_MAXUINT32;
            const Range *needed = cursor_at(&own, page, &stop);
            const Range *covered = cursor_at(&shared, page, &stop);
            if (needed && needed->confidence > MOST_LAUNCHES && needed->order < ORDER_LATE &&
                !(covered && covered->confidence > MOST_LAUNCHES))
                bytes += (stop - page) * PAGE_BYTES;
        }
    }
    return bytes;
}
