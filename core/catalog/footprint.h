/* What an app needs to start: files, names and ranges, each with the fading share of launches
 * that used it (Jung and Seo, section 5) and its place in the order of first use. A footprint
 * names files by id, so what needs the files themselves is in catalog.h. For the main thread. */
#pragma once

#include <glib.h>
#include <preload-plugin.h>
#include <sys/types.h>

/* Ranges are kept in these units whatever the machine's page size. */
#define PAGE_BYTES ((guint64)4096)
/* An order runs from 0, for the first use of a launch, to this, for the last. */
#define ORDER_LAST G_MAXUINT16
/* Orders from here up belong to what was loaded after model.window. */
#define ORDER_LATE (ORDER_LAST - ORDER_LAST / 32)

/* Stands for a user who could not be told. It has the rights of nobody in particular. */
#define UID_UNKNOWN ((uid_t)-1)

/* The time at which a profile counts as learned: before anything on this machine was changed. */
#define LEARNED_ELSEWHERE_S 1.0

typedef struct {
    guint32 first_page, end_page;
    float confidence;
    guint16 order;
} Range;

typedef enum {
    ENTRY_LISTED = 1 << 0,  /* a directory that is read */
    ENTRY_CHANGED = 1 << 1, /* rewritten since it was learned, so its ranges are stale */
    /* Only in a single launch: an earlier launch used it too, but that was not yet learned. */
    ENTRY_RECURS = 1 << 2,
    ENTRY_MOVED = 1 << 3,    /* with ENTRY_CHANGED: its ranges are an earlier version's */
    ENTRY_RESIZED = 1 << 4,  /* with ENTRY_MOVED: its size shows that it is laid out anew */
    ENTRY_IMPORTED = 1 << 5, /* from preload 0.6.4, which did not note whose launch used it */
} EntryFlags;

/* A name that the app looks up. If it has ranges, the app also reads the file. Its users are those
 * whose launches used it. Only they are shown it, and it is erased when the last one forgets it. */
typedef struct {
    preload_file_id file;
    uid_t uid; /* its last user, with whose rights it is fetched */
    float confidence;
    guint16 order;
    guint8 flags;
    guint8 earlier_users; /* a bit for each place in Footprint.earlier_users */
    guint16 history; /* a bit for each traced launch, set if it used the file; the last is lowest */
    guint32 first_range, range_count; /* in Footprint.ranges: ascending and disjoint */
} Entry;

/* A stretch of a block device that holds inodes or directories: see fetch/metadata.h. */
typedef struct {
    guint64 first_page;
    guint32 pages;
    guint32 mount_hash;
} MetadataRange;

#define METADATA_LAST_PAGE ((guint64)1 << 39)
#define METADATA_MAX_PAGES 512   /* in one range */
#define METADATA_MAX_RANGES 4096 /* for one app */

/* How much of a launch the scanners could see. */
typedef enum {
    DETAIL_MAPS,
    DETAIL_OPENS,
    DETAIL_READS,
} TraceDetail;

/* Their names in traces, profiles and replies. */
extern const char *const trace_detail_words[DETAIL_READS + 1];

/* Why a launch was not learned whole. */
typedef enum {
    LIMIT_FILES = 1 << 0,  /* it used more than LAUNCH_MAX_FILES files and names */
    LIMIT_RANGES = 1 << 1, /* it read more than LAUNCH_MAX_RANGES separate ranges */
    LIMIT_BYTES = 1 << 2,  /* it read more than model.maxsize */
    LIMIT_OPENED = 1 << 3, /* a file was only seen opened, and is over LAUNCH_MAX_OPENED_BYTES */
    LIMIT_LOST = 1 << 4,   /* a scanner lost reports */
} Limits;

/* These bound the memory that one launch can take, and are far above what programs need. */
#define LAUNCH_MAX_FILES 65536
#define LAUNCH_MAX_RANGES 262144
/* An open says nothing of offsets, and a large file is seldom read whole. */
#define LAUNCH_MAX_OPENED_BYTES ((guint64)64 << 20)

/* As many as Entry.earlier_users has bits. Others count only for the entries that they used last.
 */
#define MAX_EARLIER_USERS 8

/* All zeros is an empty one. Its arrays are most of the model, and a GArray rounds its size up. */
typedef struct {
    Entry *entries; /* by file id */
    Range *ranges;
    guint entry_count, range_count;
    guint entry_room, range_room;
    guint launches; /* how many were learned from */
    TraceDetail detail;
    double learned_wall_s; /* the Unix time of the last traced launch */
    gboolean is_stable;    /* the last launch brought little news */
    guint relearn_streak;  /* traced launches in a row that brought news or met changed files */
    gboolean stale;        /* a file has changed or gone since the last traced launch */
    guint limits;          /* the Limits that the last traced launch met */
    uid_t earlier_users[MAX_EARLIER_USERS];
    guint earlier_user_count;
} Footprint;

/* An empty footprint with the same counts, times and flags. */
Footprint footprint_history(const Footprint *footprint);
/* Appends an entry with no ranges. Use footprint_append(), which also holds its file. */
void footprint_add_entry(Footprint *footprint, Entry entry);
/* Gives the last entry more ranges. */
void footprint_extend(Footprint *footprint, const Range *ranges, guint count);
/* Frees the room that was kept for appending. */
void footprint_trim(Footprint *footprint);
Entry *footprint_find(const Footprint *footprint, preload_file_id file);

gboolean entry_has_user(const Footprint *footprint, const Entry *entry, uid_t uid);
void entry_add_earlier_user(Footprint *footprint, Entry *entry, uid_t uid);
/* Returns whether the entry has a user left. If not, the caller must remove it. */
gboolean entry_remove_user(const Footprint *footprint, Entry *entry, uid_t uid);

/* The size of the entry's ranges whose confidence exceeds the threshold. */
guint64 entry_bytes(const Footprint *footprint, const Entry *entry, double threshold);

static inline const Range *entry_ranges(const Footprint *footprint, const Entry *entry)
{
    return entry->range_count ? &footprint->ranges[entry->first_range] : NULL;
}

static inline guint64 whole_page_bytes(guint64 bytes)
{
    return (bytes + PAGE_BYTES - 1) / PAGE_BYTES * PAGE_BYTES;
}

static inline guint64 range_bytes(const Range *range)
{
    return (range->end_page - range->first_page) * PAGE_BYTES;
}
