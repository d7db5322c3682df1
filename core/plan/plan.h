/* The planner: from forecasts to the ranges worth their memory (thesis 4.3). It makes no system
 * call, so the daemon and a replay share it. */
#pragma once

#include "catalog/catalog.h"
#include "plan/cost.h"

typedef struct {
    preload_file_id file;
    guint64 offset, length;
    double probability;
} RangeForecast;

typedef struct {
    GArray *apps;            /* double, by app id: the probability that it starts; may be short */
    GArray *ranges;          /* RangeForecast */
    preload_app_id handover; /* an app that is starting beside a running copy, or 0 */
    const Footprint *choice; /* if not NULL, this is all that its one app needs; it is borrowed */
} Forecast;

Forecast *forecast_new(void);
void forecast_free(Forecast *forecast);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Forecast, forecast_free)
void forecast_clear(Forecast *forecast);
gboolean forecast_is_empty(const Forecast *forecast);
double forecast_app(const Forecast *forecast, preload_app_id app);
/* Keeps the higher of the old and the new probability. */
void forecast_raise_app(Forecast *forecast, preload_app_id app, double probability);
void forecast_drop_app(Forecast *forecast, preload_app_id app);
void forecast_merge(Forecast *into, const Forecast *from);
/* What the forecast launch of the app is expected to need. */
const Footprint *forecast_footprint(const Forecast *forecast, const App *app);

/* A range of a file, or its name alone if first_page == end_page. */
typedef struct {
    preload_file_id file;
    uid_t uid;
    guint32 first_page, end_page;
    float probability;
    float value; /* the seconds that each byte is expected to save; it only ranks items */
    guint16 order;
    guint8 flags;       /* EntryFlags */
    preload_app_id app; /* the likeliest of the apps that need it, or 0 */
} PlanItem;

typedef struct {
    GArray *items;       /* PlanItem, by file and page, and disjoint */
    guint64 bytes;       /* the ranges' total, never above the budget */
    guint64 spare_bytes; /* what is left of the budget */
    gboolean is_cut;     /* not all that was wanted fits */
    PlanItem cut;        /* has the file in which the room ran out, and the end of what it wanted */
} Plan;

static inline guint64 item_bytes(const PlanItem *item)
{
    return (item->end_page - item->first_page) * PAGE_BYTES;
}

typedef struct {
    guint64 budget_bytes;
    double confidence; /* ranges at or below this are left out */
    /* The speed of the disk under a file. If this is NULL, ranges rank by probability alone. */
    DiskSpeed (*speed_of)(void *data, const File *file);
    void *data;
    const Plan *previous; /* its files give way only to much better ones; may be NULL */
    gboolean with_spare;  /* what only some launches need gets the room that is left */
} PlanLimits;

Plan *plan_new(const Catalog *catalog, const Forecast *forecast, const PlanLimits *limits);
/* Whether the room that is left goes also to what the app loads when it is started again. */
gboolean plan_expects_handover(const App *app);
/* A copy with the most valuable items that fit. */
Plan *plan_best_part(const Plan *plan, guint64 budget_bytes);
/* A copy with the items of the files that pass a test. */
Plan *plan_filter(const Plan *plan, gboolean (*keeps)(void *data, preload_file_id file),
                  void *data);
/* The part that lies in the files that save the most, up to that many of them. */
Plan *plan_best_files(const Plan *plan, guint most_files);
/* A copy that also has the forecast apps' lookups and directories, with a confidence above the
 * threshold. It takes the likeliest apps first, and no more once it has `max_names`. */
Plan *plan_with_names(const Plan *bare, const Catalog *catalog, const Forecast *forecast,
                      double threshold, guint64 max_names);
/* The index after the last of the items that share a file with the item at `first`. */
guint plan_file_end(const Plan *plan, guint first);
guint plan_count_files(const Plan *plan);
/* A part of a plan by which to notice that it has left the cache: the large files, and by turns a
 * few dozen of the others, with at least one of each app. */
Plan *plan_sample(const Plan *plan, const Catalog *catalog, guint turn);
void plan_free(Plan *plan);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Plan, plan_free)
