/* From forecasts to jobs: speculation once a cycle, and replies to events at once. */
#pragma once

#include "fetch/engine.h"
#include "fetch/ledger.h"
#include "plan/budget.h"

typedef struct Dispatcher Dispatcher;
typedef void (*OutcomeFunc)(void *data, const Outcome *outcome);

/* Keeping an eye on a plan that was found in the cache. */
typedef struct {
    gboolean settled;    /* the last speculation has ended, and found next to nothing missing */
    gboolean blind;      /* the kernel did not say what of it is cached */
    gboolean doubted;    /* check it in full once the rest is over */
    double rest_until_s; /* bounds what full checks cost */
    guint cycles;        /* since the last of them */
    guint samples;
    guint64 cached_bytes; /* of the machine, in the last cycle */
} Watch;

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
    guint64 planned_bytes; /* in the last speculation */
    /* Called when dispatcher_watch() turns out to have been wrong. */
    void (*on_loss)(void *data);
    void *loss_data;

    /* Private. */
    GArray *allowances;      /* by app id */
    struct Answer *starting; /* a START whose EXEC may follow */
    Plan *plan;
    guint64 plan_key, names_key;
    guint speculations; /* under way */
    Watch watch;
};

Dispatcher *dispatcher_new(Pipeline *pipeline, Engine *engine, const Filesystems *filesystems,
                           gboolean dry_run, GError **error);
void dispatcher_free(Dispatcher *dispatcher);

/* Takes a reference. Call it after each change of configuration. */
void dispatcher_set_fetcher(Dispatcher *dispatcher, Instance *fetcher);

/* Call it once a cycle. TRUE if the plan still stands and seems to be cached, so that there is no
 * need to speculate. It may check a sample in the background, which reads nothing from a disk. */
gboolean dispatcher_watch(Dispatcher *dispatcher);
/* Has the whole plan checked again soon. */
void dispatcher_doubt(Dispatcher *dispatcher);

/* Fetches by the drivers' forecasts, within dispatcher->budget. Names are looked up again only when
 * the plan or `reclaims` has changed. */
void dispatcher_speculate(Dispatcher *dispatcher, guint64 reclaims);
void dispatcher_hold(Dispatcher *dispatcher);

/* Fetches an app now, or with JOB_LOOK_ONLY sees how much of it is cached. `uid` is as in JobSpec.
 * `done` is called exactly once, perhaps before this returns. */
void dispatcher_fetch_app(Dispatcher *dispatcher, const App *app, guint flags, uid_t uid,
                          OutcomeFunc done, void *data);
