/* The CSV of `replay --launches`. Predictors with settings of their own are replayed apart, and
 * this joins what each replay says of a launch into one row. It runs in preloadctl. */
#pragma once

#include "lab/replay/replay.h"

typedef struct LaunchRows LaunchRows;

void launch_rows_put_header(GString *out, const Config *wanted);

/* Appends a row to `out` for each launch in the Replays of one trace and user. */
LaunchRows *launch_rows_new(GString *out, const char *trace, const char *user, GPtrArray *replays);
/* Appends those that some of the replays took for no launch. */
void launch_rows_free(LaunchRows *rows);
