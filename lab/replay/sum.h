/* Adds up the figures of finished replays. It runs in preloadctl, which has one thread. */
#pragma once

#include "lab/replay/replay.h"

typedef struct Sum Sum;

/* `wanted` has every predictor. Both are borrowed. */
Sum *sum_new(const ReplayOptions *options, const Config *wanted);
void sum_free(Sum *sum);

/* Takes the Replays of one trace and user, which between them have run each predictor once, and the
 * first of which has the baselines. Appends their `launches`, and `hit_at` and `waited_s` by label,
 * to an open JSON object. */
void sum_add(Sum *sum, const GPtrArray *replays, GString *json);

/* Appends `waiting`, and the members of a scorer's report, to an open JSON object. */
void sum_report(Sum *sum, GString *json);
