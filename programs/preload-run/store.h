/* Where preload-run keeps a command's profile, and whether that must be learned. Many machines may
 * share the place, so a profile is only ever replaced whole. It runs in the helper. */
#pragma once

#include "profile/profile.h"

typedef struct {
    char *path;
    Profile *profile; /* to fetch, with its trees followed; may be a similar command's, or NULL */
    gboolean is_in_cache; /* or else --profile named it */
    gboolean is_ours;     /* preload-run wrote it or there is none, and its folder is writable */
    gboolean is_fresh;    /* it is there, and is not marked as stale */
} Store;

/* `given` is the value of --profile, or NULL. It fails if that can be neither read nor learned. */
gboolean store_open(Store *store, const char *given, char *const *command, GError **error);
void store_clear(Store *store);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Store, store_clear)

void store_write(const Store *store, Profile *profile, gboolean is_stale);
/* Has the next run learn it again, if it is ours. */
void store_mark_stale(const Store *store);
