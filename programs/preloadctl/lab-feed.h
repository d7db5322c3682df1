/* Finds out what kind of log a file is, and feeds its rows to a pool. It runs in preloadctl, which
 * has one thread. */
#pragma once

#include "lab/replay/pool.h"
#include "programs/preloadctl/subcommand.h"

typedef struct {
    const char *time_unit; /* "seconds", "days" since 1899-12-30 as in spreadsheets, or NULL */
    gboolean has_only_starts;
    gboolean warns;       /* of what is left out, on standard error */
    GString *launch_rows; /* the pool's, which are moved to `launches` if that is not NULL */
    Output *launches;
} FeedOptions;

gboolean feed_trace(Pool *pool, Input *input, const char *path, const FeedOptions *options,
                    GError **error);
