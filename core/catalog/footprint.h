/* What an app needs to start: files, names and ranges, each with the fading share of launches
 * that used it (Jung and Seo, section 5) and its place in the order of first use. */
#pragma once

#include <glib.h>
#include <preload-plugin.h>
#include <sys/types.h>

/* Ranges are kept in these units whatever the machine's page size. */
#define PAGE_BYTES ((guint64)4096)
/* An order runs from 0, for the first use of a launch, to this, for the last. */
#define ORDER_LAST G_MAXUINT16

typedef struct Catalog Catalog;

typedef struct {
    guint32 first_page, end_page;
    float confidence;
    guint16 order;
} Range;

typedef enum {
    ENTRY_LISTED = 1 << 0,  /* a directory that is read */
    ENTRY_CHANGED = 1 << 1, /* rewritten since it was learned, so its ranges are stale */
} EntryFlags;

/* A name that the app looks up. If it has ranges, the app also reads the file. */
typedef struct {
    preload_file_id file;
    uid_t uid; /* it is fetched with this user's rights */
    float confidence;
    guint16 order;
    guint8 flags;
    guint32 first_range, range_count; /* in Footprint.ranges: ascending and disjoint */
} Entry;

/* How much of a launch the scanners could see. */
typedef enum {
    SIGHT_MAPS,
    SIGHT_OPENS,
    SIGHT_READS,
} Sight;

/* All zeros is an empty one. Its arrays are most of the model, and a GArray rounds its size up. */
typedef struct {
    Entry *entries; /* by file id */
    Range *ranges;
    guint entry_count, range_count;
    guint entry_room, range_room;
    guint launches; /* how many were learned from */
    Sight sight;
    double learned_wall_s; /* a file changed after this has stale ranges */
    gboolean settled;      /* the last launch brought little news */
    guint relearn_streak;  /* traced launches in a row that brought news or met changed files */
    gboolean stale;        /* a file has changed or gone since the last traced launch */
} Footprint;

/* Empties it, and lets go of its files. */
void footprint_clear(Footprint *footprint, Catalog *catalog);

/* Appends an entry and its ranges, and holds its file. Entries must come in order of file id. */
void footprint_append(Footprint *footprint, Catalog *catalog, Entry entry, const Range *ranges);
/* Gives the last entry more ranges. */
void footprint_extend(Footprint *footprint, const Range *ranges, guint count);
/* Frees the room that was kept for appending. */
void footprint_trim(Footprint *footprint);
Entry *footprint_find(const Footprint *footprint, preload_file_id file);

/* The size of the ranges whose confidence exceeds the threshold, in files that still exist. */
guint64 footprint_bytes(const Footprint *footprint, const Catalog *catalog, double threshold);

guint64 entry_bytes(const Footprint *footprint, const Entry *entry, double threshold);

static inline const Range *entry_ranges(const Footprint *footprint, const Entry *entry)
{
    return entry->range_count ? &footprint->ranges[entry->first_range] : NULL;
}

static inline guint64 range_bytes(const Range *range)
{
    return (range->end_page - range->first_page) * PAGE_BYTES;
}
