/* What the control commands may see of the daemon, and ask of it. The daemon fills these in, so
 * that this folder need not know how it is built. Everything here is used on the main thread. */
#pragma once

#include "fetch/executor.h"
#include "hold/holdable.h"
#include "policy/holding.h"
#include "profile/library.h"
#include "scan/scanners.h"
#include "scoring/scorer.h"
#include "state/store.h"

typedef struct Daemon Daemon;

/* The pointers are borrowed, and a reload ends the life of `config`. */
typedef struct {
    const Config *config;
    Pipeline *pipeline;
    Scanners *scanners;
    Prefetcher *prefetcher;
    const Holding *holding;
    Holdable *holdable; /* NULL if holding is off */
    const Filesystems *filesystems;
    Executors *executors;
    gboolean can_fetch; /* the fetcher works */
    Scorer *scorer;
    const Library *library;
    const Store *store;
    gboolean sees_execs; /* launches are heard of as they happen, and not only found by a scan */
} DaemonParts;

typedef struct {
    Daemon *daemon;

    /* Called first for each request. It also sets the pipeline's clock to the present. */
    DaemonParts (*begin_request)(Daemon *daemon);

    /* These append JSON, showing only what `viewer` may see. A viewer of 0 sees all. */
    void (*describe_plugins)(GString *out, const Daemon *daemon, uid_t viewer);
    void (*describe_status)(GString *out, const Daemon *daemon, uid_t viewer);

    /* Reads the configuration file without applying it. `path` receives which file, or NULL. */
    gboolean (*check_config)(const Daemon *daemon, char **path, GError **error);
    gboolean (*reload)(Daemon *daemon, GError **error);
    void (*save)(Daemon *daemon, SavedFunc done, void *data);
    GPtrArray *(*note_erasure)(Daemon *daemon);
    void (*replan)(void *daemon);
    void (*pause)(Daemon *daemon, gboolean paused, double seconds);
    gboolean (*begin_trial)(Daemon *daemon, const char *arm, gboolean fetches_at_exec,
                            GError **error);
    void (*end_trial)(Daemon *daemon, const App *app);
} ControlTarget;
