/* The daemon's half of `preloadctl profile export` and `import`. It is called on the main thread.
 */
#pragma once

#include "server/target.h"

/* Appends an object whose "lines" are those of a profile of the app, or of all apps if it is NULL.
 * It has what `viewer` may see, with no sizes, and nothing personal has been taken out yet. */
void profiles_export(GString *out, const DaemonParts *daemon, const App *app, uid_t viewer,
                     GHashTable *reachable);

/* Adds "apps" to an open object, with what became of each. Files are fetched ahead as `uid`. */
gboolean profiles_import(GString *out, const DaemonParts *daemon, const char *text, uid_t uid,
                         GError **error);
