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

/* An ordinary user's part of the budget: an equal one, so that nobody pushes out another's apps. */
guint64 demand_share_bytes(const Catalog *catalog, guint64 budget_bytes);
/* The size of the apps that this user has asked for with `preloadctl always`, up to and with
 * `last`, or of all of them if that is NULL. */
guint64 demand_wished_bytes(const Catalog *catalog, const Config *config, uid_t uid,
                            const App *last);
/* Makes those apps certain, as far as they fit into each user's share. */
void demand_add_wishes(Forecast *demand, const Catalog *catalog, const Config *config,
                       guint64 budget_bytes);

/* Adds every other known app behind those that are there, for plan_with_names(). */
void demand_add_other_apps(Forecast *demand, const Catalog *catalog, const Config *config,
                           double now_s);

/* How much a launch with these flags (enum preload_event_flag) is waited for, from 0 to 1. */
double demand_attention(guint flags);
gboolean demand_is_awaited(double attention);
