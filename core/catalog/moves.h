/* Carries what is known of an app over to the paths of its next version. For the main thread. */
#pragma once

#include "catalog/catalog.h"

typedef struct {
    const char *name;  /* the app's from now on */
    GHashTable *paths; /* old -> new, for each file and name that has moved */
    /* The old version stays an app. The new one begins with the files that `uid` used of it. */
    gboolean is_copy;
    uid_t uid;
    GHashTable *resized; /* the set of old paths that get ENTRY_RESIZED; may be NULL */
} AppUpdate;

/* Gives `to` the footprints of `from`, with their files moved. The two may be the same app. */
void app_move_files(App *to, const App *from, Catalog *catalog, const AppUpdate *update);

/* Adds the counts and users of another version. */
void app_add_history(App *app, const App *other, double halflife_s);
/* Exchanges what the two have learned of their files. */
void app_swap_footprints(App *first, App *second);
