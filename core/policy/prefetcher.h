/* The prefetcher turns a plan into a job, and books the job's parts when they come back.
 * launches.c and speculation.c decide what to ask of it. It belongs to the main thread. */
#pragma once

#include "accounts/ledger.h"
#include "accounts/savings.h"
#include "fetch/outcome.h"
#include "pipeline/pipeline.h"
#include "policy/world.h"

/* Whose forecasts are followed. Each returns a new one. */
typedef struct {
    Forecast *(*demand)(void *data); /* for the coming cycle: see plan/demand.h */
    Forecast *(*reply)(void *data);  /* to the event that has just been sent */
    void *data;
} ForecastSource;

typedef struct {
    World world;
    Pipeline *pipeline;
    ForecastSource forecasts;
    gboolean dry_run; /* decide everything, and read nothing */
    gboolean paused;
    const Budget *budget; /* the governor's */
    Ledger ledger;
    Savings *savings;
    guint64 booked_read_bytes, booked_wasted_bytes; /* of the ledger's, what `savings` has */
    gboolean is_in_trial;           /* of `preloadctl measure`, which saves nothing */
    gboolean trial_fetches_at_exec; /* though it is paused */
} Prefetcher;

Prefetcher *prefetcher_new(World world, Pipeline *pipeline, ForecastSource forecasts);
void prefetcher_free(Prefetcher *prefetcher);

/* Adds that to the savings, and the reads and the waste since the last call. */
void prefetcher_book_saving(Prefetcher *prefetcher, preload_app_id app, Saving saving);

/* How one plan is to be fetched. */
typedef struct {
    JobMode mode;
    uid_t uid;                /* if not 0, everything is fetched with this user's rights */
    gboolean ahead;           /* no program is waiting for it */
    preload_app_id launch_of; /* the app that is starting, or 0 */
    const char *purpose;      /* for the log; may be NULL */
    /* It is called exactly once, perhaps before prefetcher_submit() returns. It may be NULL. */
    OutcomeFunc done;
    void *data;
} FetchOptions;

void prefetcher_submit(Prefetcher *prefetcher, const Plan *plan, const FetchOptions *options);

/* Corrects the accounts of the files that were fetched ahead, and that a check of `checked` would
 * not look at. That may be NULL. */
void prefetcher_audit(Prefetcher *prefetcher, const Plan *checked);

/* A plan of what is needed now. A check has no budget, and needs names only to find metadata. */
Plan *prefetcher_plan(const Prefetcher *prefetcher, const Forecast *forecast, JobMode mode);

/* Fetches an app now, or sees how much of it is cached. */
void prefetcher_fetch_app(Prefetcher *prefetcher, const App *app, JobMode mode, uid_t uid,
                          OutcomeFunc done, void *data);
