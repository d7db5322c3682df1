/* Whether a profile still fits the files that it names. It runs on the main thread. */
#pragma once

#include "profile/profile.h"

/* Start it at all zeros. A file is stale if it is missing, or has another size. */
typedef struct {
    guint files, stale_files, missing_files;
    guint64 bytes, stale_bytes;
    gboolean is_app_stale; /* the program or script itself */
    const char *example;   /* the path of a stale file, borrowed from the profile */
} Fit;

/* Counts one file that is read. */
void fit_add(Fit *fit, const ProfileApp *app, const ProfileEntry *entry, gboolean is_stale);
/* Looks at all of a profile's files, or quickly at some of those whose names are cached. */
Fit fit_measure(const Profile *profile, const char *root, gboolean is_quick);
#define FIT_FAULT "are missing or have changed"

/* Whether a sample of its files, with all the large ones, is cached. It opens none of a server's.
 */
gboolean fit_seems_cached(const ProfileApp *app);

/* The app's own file is stale, or over 2% of the files or of their bytes are. */
gboolean fit_is_stale(const Fit *fit);
/* Fails if it is. `fault` says what is wrong with the stale files. */
gboolean fit_check(const Fit *fit, const char *fault, GError **error);

/* An O_PATH descriptor for a path whose links are followed inside the root, or -1. */
int open_in_root(const char *root, const char *path);
