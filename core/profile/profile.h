/* A profile says what apps need, in terms that hold on another machine: paths, sizes and pages.
 * docs/profiles.md has its format. Nothing here makes a system call. */
#pragma once

#include "catalog/catalog.h"

#define PROFILE_VERSION 1
#define PROFILE_SUFFIX ".profile"
#define PROFILE_MAX_BYTES ((gsize)64 << 20)
#define PROFILE_MAX_APPS 4096
/* The order of first use is kept this coarsely, so that a small change moves few lines. */
#define PROFILE_PHASES 16

typedef struct {
    char *path;
    guint64 size_bytes; /* of a file that is read; 0 if that is not known */
    guint16 order;
    gboolean is_listed;
    guint first_range, range_count; /* in ProfileApp.ranges: ascending and disjoint */
} ProfileEntry;

typedef struct {
    char *name; /* an app's name, or a word such as "boot" for what is no app */
    gboolean is_ahead;
    TraceDetail detail;
    GArray *entries; /* ProfileEntry */
    GArray *ranges;  /* Range */
    GArray *blocks;  /* MetadataRange */
} ProfileApp;

/* An array of ProfileApp. */
typedef GPtrArray Profile;

Profile *profile_new(void);
void profile_free(Profile *profile);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Profile, profile_free)
ProfileApp *profile_add_app(Profile *profile, const char *name);
const ProfileApp *profile_find_app(const Profile *profile, const char *name);

static inline ProfileEntry *profile_entry(const ProfileApp *app, guint index)
{
    return &g_array_index(app->entries, ProfileEntry, index);
}

static inline const Range *profile_range(const ProfileApp *app, const ProfileEntry *entry,
                                         guint index)
{
    return &g_array_index(app->ranges, Range, entry->first_range + index);
}

guint64 profile_entry_bytes(const ProfileApp *app, const ProfileEntry *entry);

typedef struct {
    guint files, names;
    guint64 bytes;
} ProfileTotals;

ProfileTotals profile_totals(const ProfileApp *app);

/* Adds what has a confidence above the threshold, with no sizes. Unless `viewer` is 0, that is only
 * what this user used. */
void profile_add_footprint(ProfileApp *app, const Footprint *footprint, const Catalog *catalog,
                           double threshold, uid_t viewer);

/* Removes the entries for which `keeps` returns FALSE. It may change the others, and of two that
 * then have one path, one is removed. */
void profile_filter(ProfileApp *app, gboolean (*keeps)(void *data, ProfileEntry *entry),
                    void *data);

typedef struct {
    const char *root;       /* goes before each path; "" for none */
    char *const *mapprefix; /* the rules for which paths to take */
    uid_t uid;              /* with whose rights the files are fetched */
    gboolean ignores_sizes; /* a file of another size keeps its ranges */
} ProfileUse;

/* Replaces the app's footprint. That counts as learned before an upgrade, so one launch on this
 * machine outweighs it. */
void profile_apply(const ProfileApp *from, App *app, Catalog *catalog, const ProfileUse *use);

/* For a filesystem that is mounted elsewhere, as an image is before it boots. */
void profile_move_blocks(GArray *blocks, const char *old_point, const char *new_point);
