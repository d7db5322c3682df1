/* From a forecast of what will start, to how much a person is expected to wait for each app. The
 * result is planned like a forecast. It makes no system call, so the daemon and a replay share it.
 */
#pragma once

#include "config/config.h"
#include "plan/plan.h"

/* Weighs each app by who waits for it, adds the apps that are open, and applies apps.always and
 * apps.never. `looks_ahead` is FALSE if no predictor forecasts the coming cycle. */
Forecast *demand_new(const Catalog *catalog, const Config *config, const Forecast *forecast,
                     gboolean looks_ahead, double now_s);

/* Adds every other known app behind those that are there, for plan_with_names(). */
void demand_add_other_apps(Forecast *demand, const Catalog *catalog, const Config *config,
                           double now_s);

/* How much a launch with these flags (enum preload_event_flag) is waited for, from 0 to 1. */
double demand_attention(guint flags);
gboolean demand_is_awaited(double attention);
