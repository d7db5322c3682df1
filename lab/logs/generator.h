/* Makes synthetic traces: users with favourite apps and habits, who take turns at one machine. It
 * runs in preloadctl, which has one thread. */
#pragma once

#include "trace/row.h"

typedef struct {
    guint32 seed;
    guint users;
    guint apps;     /* of each user, at least 2, one of which is the browser that they all share */
    guint days;     /* when to end, unless `events` is set */
    guint64 events; /* exactly this many rows, or 0 */
    gboolean uses;  /* give each launch its files */
} Scenario;

/* Calls `emit` for each row until it returns FALSE. The same scenario gives the same rows. */
void generator_run(const Scenario *scenario, gboolean (*emit)(void *data, const TraceRow *row),
                   void *data);
