/* Where preload-run keeps a command's profile, and whether that must be learned. Many machines may
 * share the place, so a profile is only ever replaced whole. It runs in the helper. */
#pragma once

#include "profile/profile.h"

typedef struct {
    char *path;
    char *program;        /* the command's file, or NULL */
    Profile *profile;     /* to fetch, may be a similar command's, or NULL */
    gboolean is_in_cache; /* or else --profile named it */
    gboolean is_ours;     /* preload-run wrote it or there is none, and its folder is writable */
    gboolean is_known;    /* preload-run has written it before */
    gboolean rests;       /* it has lately been learned again */
    gboolean is_fresh;    /* it is there, and is not marked as stale */
} Store;

/* `given` is the value of --profile, or NULL. It fails if that can be neither read nor learned. */
gboolean store_open(Store *store, const char *given, char *const *command, GError **error);
void store_clear(Store *store);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Store, store_clear)

/* Moves the profile to where its trees are now, and returns whether any has moved. */
gboolean store_follow_trees(const Store *store, char *const *command);

/* Whether it is ours, and is missing or stale. See fit_measure() for a quick look. */
gboolean store_needs_learning(const Store *store, gboolean is_quick);

void store_write(const Store *store, Profile *profile, gboolean is_stale);
/* Has the next run learn it again. */
void store_mark_stale(const Store *store);
