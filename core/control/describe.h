/* The daemon's state as JSON. */
#pragma once

#include "daemon/daemon.h"

/* Each of these appends JSON, showing only what `viewer` may see. A viewer of 0 sees all. */
void describe_status(GString *out, const Daemon *daemon, uid_t viewer);
void describe_apps(GString *out, const Daemon *daemon, uid_t viewer);
void describe_plugins(GString *out, const Daemon *daemon);
/* These two add members to an open object. */
void describe_app(GString *out, const Daemon *daemon, const App *app, uid_t viewer,
                  gboolean with_files);
void describe_untracked(GString *out, const Daemon *daemon, const char *name, uid_t viewer);

static inline gboolean may_see(const App *app, uid_t viewer)
{
    return app && (viewer == 0 || app_has_user(app, viewer));
}
