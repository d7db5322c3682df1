/* The prefetcher turns a plan into one job for each disk, and books the jobs when they come back.
 * launches.c and speculation.c decide what to ask of it. It belongs to the main thread. */
#pragma once

#include "accounts/ledger.h"
#include "accounts/savings.h"
#include "fetch/executor.h"
#include "hold/channel.h"
#include "machine/filesystems.h"
#include "memory/budget.h"
#include "pipeline/pipeline.h"

typedef struct {
    Executors *executors;
    Pipeline *pipeline;
    const Filesystems *filesystems;
    Instance *fetcher; /* see Job.fetcher */
    gboolean dry_run;  /* decide everything, and read nothing */
    gboolean paused;
    Budget budget;
    Ledger ledger;
    Savings *savings;
    guint64 booked_read_bytes, booked_wasted_bytes; /* of the ledger's, what `savings` has */
    gboolean is_in_trial; /* of `preloadctl measure`, which saves nothing */
} Prefetcher;

/* Remembers the last mount's. Begin it with the speed for a file that is on none. */
typedef struct {
    const Prefetcher *prefetcher;
    const Mount *mount;
    DiskSpeed speed;
    gboolean is_measured; /* go by disks_measured_speed() */
} SpeedFinder;

/* For PlanLimits.speed_of, with a SpeedFinder. */
DiskSpeed prefetcher_find_speed(void *data, const File *file);

/* Adds that to the savings, and the reads and the waste since the last call. */
void prefetcher_book_saving(Prefetcher *prefetcher, preload_app_id app, Saving saving);

/* How one plan is to be fetched. */
typedef struct {
    guint flags;              /* JobFlags */
    uid_t uid;                /* if not 0, everything is fetched with this user's rights */
    gboolean ahead;           /* no program is waiting for it */
    preload_app_id launch_of; /* the app that is starting, or 0 */
    const char *purpose;      /* for the log; may be NULL */
    /* It is called exactly once, perhaps before prefetcher_submit() returns. It may be NULL. */
    OutcomeFunc done;
    void *data;
    /* For JOB_HOLD. Such a job is not booked, and goes to `offered` instead. */
    const Channel *channel;
    void (*offered)(void *data, const Job *job);
    /* For prefetcher_submit_task(): see Job.task. */
    void (*task)(Job *job, Users *users);
    void *task_data;
    _Atomic guint64 *done_bytes; /* see Job.done_bytes */
} FetchOptions;

/* Call this before lowering the process's priority, and prefetcher_start() after. */
Prefetcher *prefetcher_new(GError **error);
gboolean prefetcher_start(Prefetcher *prefetcher, Pipeline *pipeline,
                          const Filesystems *filesystems, gboolean dry_run, GError **error);
/* The executors must have been stopped. */
void prefetcher_free(Prefetcher *prefetcher);

/* Takes a reference. */
void prefetcher_set_fetcher(Prefetcher *prefetcher, Instance *fetcher);

void prefetcher_submit(Prefetcher *prefetcher, const Plan *plan, const FetchOptions *options);

/* Gives all the plan's files to one job with a task. If none of them is accepted, or too many tasks
 * wait, it returns FALSE and `done` is not called. Otherwise that is called from the main loop. */
gboolean prefetcher_submit_task(Prefetcher *prefetcher, const Plan *plan,
                                const FetchOptions *options);

/* A plan of what is needed now. A check has no budget, and needs names only to find metadata. */
Plan *prefetcher_plan(const Prefetcher *prefetcher, const Forecast *forecast, guint flags);

/* Fetches an app now, or with JOB_CHECK_ONLY sees how much of it is cached. */
void prefetcher_fetch_app(Prefetcher *prefetcher, const App *app, guint flags, uid_t uid,
                          OutcomeFunc done, void *data);
