#include "plan/demand.h"

#include <float.h>

#include "catalog/paths.h"

/* A job that lowered its own priority has said that nobody waits for it, and a service has nobody.
 */
#define UNATTENDED_ATTENTION 0.01
/* However often such a job runs, it gets only the room that is left, since its demand is scaled to
 * less than any forecast. An app counts as one if people waited for under a tenth of its launches.
 */
#define LEAST_AWAITED_ATTENTION 0.1
#define LEFTOVER_SCALE 1e-12
/* What a helper always needs is in its parent's footprint too. */
#define HELPER_ATTENTION 0.25
/* An open app is taken to need its pages again this often, for each start that it would make. */
#define OPEN_APP_SHARE 0.5
/* Use comes in runs, so an app that is expected at all is at least this likely to be used again
 * within as long a time as has passed since its last exec. Without this, what is held for others
 * would push out an app that is still loading, or one that the kernel alone would have kept. */
#define RECENT_USE_SHARE 0.2
/* Far below any forecast, and far enough above zero to keep an order. */
#define OTHER_APP_PROBABILITY 1e-25

double demand_attention(guint flags)
{
    double attention = 1;

    if (flags & PRELOAD_EVENT_BACKGROUND)
        attention *= UNATTENDED_ATTENTION;
    if (flags & PRELOAD_EVENT_SERVICE)
        attention *= UNATTENDED_ATTENTION;
    if (flags & PRELOAD_EVENT_HELPER)
        attention *= HELPER_ATTENTION;
    return attention;
}

gboolean demand_is_awaited(double attention)
{
    return attention >= LEAST_AWAITED_ATTENTION;
}

static gboolean is_excluded(const Config *config, const App *app)
{
    return !prefix_accepts(config->exeprefix, app->name) ||
           app_list_matches(config->never, app->name);
}

/* Predictors say nothing of an open app. It gets what they give others for each recent start. */
static double find_probability_per_start(const Catalog *catalog, const Config *config,
                                         const Forecast *forecast, double now_s)
{
    double halflife_s = config->halflife_h * 3600;
    double probability = 0;
    double starts = 0;

    CATALOG_FOREACH_APP (catalog, app) {
        if (app->starts > 0 && forecast_app(forecast, app->id) > 0) {
            probability += forecast_app(forecast, app->id);
            starts += app_weight(app, now_s, halflife_s);
        }
    }
    return starts > 0 ? probability / starts : config->cycle_s / halflife_s;
}

Forecast *demand_new(const Catalog *catalog, const Config *config, const Forecast *forecast,
                     gboolean looks_ahead, double now_s)
{
    double per_start = find_probability_per_start(catalog, config, forecast, now_s);
    Forecast *demand = forecast_new();

    g_array_append_vals(demand->ranges, forecast->ranges->data, forecast->ranges->len);
    CATALOG_FOREACH_APP (catalog, app) {
        double probability = forecast_app(forecast, app->id);

        /* Only a profile has told of it, and predictors have nothing to go by. */
        if (app->starts == 0)
            probability = app->attention > 0 ? per_start : 0;
        if (looks_ahead && app->processes > 0 && now_s >= app->open_since_s)
            probability = OPEN_APP_SHARE * per_start * MAX(app->weight, 1);
        if (looks_ahead && probability > 0 && app->last_exec_s > 0)
            probability = MAX(probability, RECENT_USE_SHARE * config->cycle_s /
                                               MAX(now_s - app->last_exec_s, config->cycle_s));
        if (probability > 0)
            probability = MAX(MIN(probability, 1) * app->attention, DBL_MIN);
        if (probability > 0 && !demand_is_awaited(app->attention))
            probability = MAX(probability * LEFTOVER_SCALE, DBL_MIN);
        if (app->is_always || app_list_matches(config->always, app->name))
            probability = 1;
        if (probability > 0 && !is_excluded(config, app))
            forecast_raise_app(demand, app->id, probability);
    }
    return demand;
}

guint64 demand_share_bytes(const Catalog *catalog, guint64 budget_bytes)
{
    g_autoptr(GHashTable) users = g_hash_table_new(NULL, NULL);

    CATALOG_FOREACH_APP (catalog, app) {
        for (guint i = 0; i < app->users->len; i++) {
            if (uid_is_person(g_array_index(app->users, uid_t, i)))
                g_hash_table_add(users, GUINT_TO_POINTER(g_array_index(app->users, uid_t, i)));
        }
    }
    return budget_bytes / MAX(g_hash_table_size(users), 1);
}

guint64 demand_wished_bytes(const Catalog *catalog, const Config *config, uid_t uid,
                            const App *last)
{
    guint64 bytes = 0;

    CATALOG_FOREACH_APP (catalog, app) {
        if (uids_contain(app->always_users, uid) && (!last || app->id <= last->id))
            bytes += footprint_bytes(app_next_footprint(app), catalog, config->confidence);
    }
    return bytes;
}

void demand_add_wishes(Forecast *demand, const Catalog *catalog, const Config *config,
                       guint64 budget_bytes)
{
    CATALOG_FOREACH_APP (catalog, app) {
        for (guint i = 0; i < app->always_users->len && !is_excluded(config, app); i++) {
            if (demand_wished_bytes(catalog, config, g_array_index(app->always_users, uid_t, i),
                                    app) <= demand_share_bytes(catalog, budget_bytes))
                forecast_raise_app(demand, app->id, 1);
        }
    }
}

void demand_add_other_apps(Forecast *demand, const Catalog *catalog, const Config *config,
                           double now_s)
{
    CATALOG_FOREACH_APP (catalog, app) {
        double weight = app_weight(app, now_s, config->halflife_h * 3600) * app->attention;
        if (forecast_app(demand, app->id) == 0 && !is_excluded(config, app))
            forecast_raise_app(demand, app->id, MAX(weight * OTHER_APP_PROBABILITY, DBL_MIN));
    }
}
