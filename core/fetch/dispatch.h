/* From forecasts to jobs: speculation once a cycle, and replies to events at once. */
#pragma once

#include "fetch/engine.h"
#include "fetch/ledger.h"
#include "plan/budget.h"

typedef struct Dispatcher Dispatcher;
typedef void (*OutcomeFunc)(void *data, const Outcome *outcome);

struct Dispatcher {
    Pipeline *pipeline;
    Engine *engine;
    const Filesystems *filesystems;
    Instance *fetcher;
    gboolean dry_run; /* decide everything, and read nothing */
    gboolean paused;
    Budget budget;
    Ledger ledger;
    char *disk_hold;       /* why a disk was passed over in the last speculation, or NULL */
    gboolean satisfied;    /* the last speculation has ended, and found nothing missing */
    guint64 planned_bytes; /* in the last speculation */

    /* Private. */
    GArray *allowances;      /* by app id */
    struct Answer *starting; /* a START whose EXEC may follow */
    Plan *plan;
    guint64 plan_key, names_key;
    double rest_until_s;
    guint64 most_cached_bytes, reclaims; /* since, and at, the last speculation */
};

Dispatcher *dispatcher_new(Pipeline *pipeline, Engine *engine, const Filesystems *filesystems,
                           gboolean dry_run, GError **error);
void dispatcher_free(Dispatcher *dispatcher);

/* Takes a reference. Call it after each change of configuration. */
void dispatcher_set_fetcher(Dispatcher *dispatcher, Instance *fetcher);

/* Fetches by the drivers' forecasts, within dispatcher->budget. Names are looked up again only when
 * the plan or `reclaims` has changed. */
void dispatcher_speculate(Dispatcher *dispatcher, guint64 reclaims);
void dispatcher_hold(Dispatcher *dispatcher);

/* Fetches an app now, or with JOB_LOOK_ONLY sees how much of it is cached. `uid` is as in JobSpec.
 * `done` is called exactly once, perhaps before this returns. */
void dispatcher_fetch_app(Dispatcher *dispatcher, const App *app, guint flags, uid_t uid,
                          OutcomeFunc done, void *data);
