/* Describes apps as JSON, showing only what the asking user may see. A viewer of 0 sees all.
 * It is called on the main thread. */
#pragma once

#include "server/target.h"

void describe_apps(GString *out, const DaemonParts *daemon, uid_t viewer);
/* What has been saved and missed, by day and by app. */
void describe_history(GString *out, const DaemonParts *daemon, uid_t viewer);
/* Adds to an open object the program's path, and the name and id of its app. */
void describe_names(GString *out, const Catalog *catalog, const App *app, uid_t viewer);
/* These two add members to an open object too. `reachable` is Call.reachable. */
void describe_app(GString *out, const DaemonParts *daemon, const App *app, uid_t viewer,
                  gboolean with_files, GHashTable *reachable);
void describe_untracked(GString *out, const DaemonParts *daemon, const char *name, uid_t viewer);

/* Why the configuration keeps the app out, as a phrase, or NULL. */
const char *find_exclusion(const Config *config, const char *name);

static inline gboolean may_see(const App *app, uid_t viewer)
{
    return app && (viewer == 0 || app_has_user(app, viewer));
}
