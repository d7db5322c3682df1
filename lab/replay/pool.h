/* Replays each user of each trace from an empty model, and adds up their figures. It runs in
 * preloadctl, which has one thread. */
#pragma once

#include "lab/replay/replay.h"

typedef struct Pool Pool;

/* The options and their configuration are borrowed. If `launches` is not NULL, a CSV row is
 * appended to it for each launch, and the caller may empty it at any time. */
Pool *pool_new(const ReplayOptions *options, const Config *wanted, GString *launches);
void pool_free(Pool *pool);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Pool, pool_free)

void pool_begin_trace(Pool *pool, const char *name, TraceLayout layout, gboolean has_only_starts);
gboolean pool_row(Pool *pool, const TraceRow *row, GError **error);
/* `notes` say what the reader left out. */
gboolean pool_end_trace(Pool *pool, char *const *notes, GError **error);

/* Appends the report as one JSON object. A trace must have ended. */
void pool_report(Pool *pool, GString *json);
