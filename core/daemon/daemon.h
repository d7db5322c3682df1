/* The running daemon, which joins the pipeline to live scanners and a real fetcher (thesis
 * Algorithm 4.1). Only this folder sees its fields, and only the main thread uses it. */
#pragma once

#include "daemon/options.h"
#include "machine/installers.h"
#include "machine/load.h"
#include "machine/readers.h"
#include "machine/reclaim-alarm.h"
#include "memory/contention.h"
#include "policy/launches.h"
#include "policy/speculation.h"
#include "profile/library.h"
#include "scan/scanners.h"
#include "scoring/scorer.h"
#include "server/server.h"
#include "server/target.h"
#include "state/store.h"
#include "trace/recorder.h"
#include "versions/updates.h"

struct Daemon {
    const Options *options;
    Loader *loader;
    Config *config;
    char *config_path;    /* NULL if there is no file */
    char *config_problem; /* why the last reload failed, or NULL */

    Pipeline *pipeline;
    Store *store;
    Filesystems *filesystems;
    Scanners *scanners;
    Prefetcher *prefetcher;
    Launches *launches;
    Holding *holding;
    Speculation *speculation;
    Updates *updates;
    Library *library;
    Scorer *scorer;
    Recorder *recorder; /* may be NULL */
    Server *server;     /* may be NULL */
    ControlTarget control;

    double first_model_s;
    gint64 first_monotonic_us;
    Contention contention;
    Readers *readers;
    ReclaimAlarm *alarm;       /* may be NULL */
    guint64 alarm_limit_bytes; /* of the cgroup that it was made for */
    Load load;
    Installers *installers;
    gboolean knows_load;   /* it has been looked at in this cycle */
    char *restraint;       /* the machine's reason not to speculate, or NULL */
    guint64 wasted_bytes;  /* by the last cycle */
    guint64 saved_changes; /* Pipeline.changes at the last save */
    long page_faults;
    double saved_s;
    guint cycle_source;
    guint watch_source; /* set while held pages need a look before the next cycle */
    guint save_source;  /* set while a new app waits to be saved */

    gboolean paused;    /* by `preloadctl pause` */
    guint pause_source; /* set while that has a time limit */
    guint trial_source; /* set during `preloadctl measure`: ends a trial that was abandoned */
    Ledger before_trial;
};

/* Reads the file that the options name or imply. `path` receives which, or NULL. */
Config *daemon_read_config(const Options *options, Loader *loader, char **path, GError **error);

/* Brings everything up and runs the first cycle. Call daemon_stop() whatever the result. */
gboolean daemon_start(Daemon *daemon, GError **error);
/* Saves and frees. FALSE if the state could not be saved. */
gboolean daemon_stop(Daemon *daemon);

/* Sets the pipeline's clock to the present. `data` is the Daemon. */
void daemon_tick(void *data);

/* A GSourceFunc, whose data is the daemon. */
gboolean daemon_cycle(gpointer data);
/* Fetches by the last forecasts, unless there is a reason to hold back. `data` is the Daemon. */
void daemon_speculate(void *data);
/* The two halves of an UpdateListener, whose data is the daemon. */
void daemon_drop_plan(void *data);
/* A profile or a wish has changed what is worth fetching ahead. */
void daemon_replan(void *data);
void daemon_speculate_if_due(void *data);
/* Brings the budget and the restraint up to date, and has the next cycle leave nothing out. */
void daemon_refresh(Daemon *daemon);

/* Brings the budget up to date, and lets go of memory that is needed. Call it once a cycle. */
void daemon_look_at_memory(Daemon *daemon);
/* Also notices a limit that the cgroup did not have before. */
void daemon_look_at_cgroup(Daemon *daemon);
/* Goes on looking for as long as pages are held. `data` is the Daemon. */
void daemon_watch_memory(void *data);
void daemon_note_memory_pressure(Daemon *daemon);
/* An Observer.event, whose data is the daemon. It makes room for a launch, and excuses its reads.
 */
void daemon_note_launch(void *data, const struct preload_event *event, uid_t uid);

/* Makes `config` the one that everything runs by, or else changes nothing. */
gboolean daemon_apply_config(Daemon *daemon, const Config *config, GError **error);
/* On failure the old configuration stays. */
gboolean daemon_reload(Daemon *daemon, GError **error);

/* Makes the pipeline from the store. */
void daemon_load(Daemon *daemon);
/* Makes the scorer and the savings from their saved sections, once the predictors exist. */
void daemon_start_scoring(Daemon *daemon);
void daemon_save(Daemon *daemon, SavedFunc done, void *data);
void daemon_save_if_due(Daemon *daemon);
/* Erases what the configuration excludes, from memory and then from disk. */
void daemon_forget_excluded(Daemon *daemon);
/* Something has been forgotten. Returns the paths of the copies of the state that this deleted. */
GPtrArray *daemon_note_erasure(Daemon *daemon);
/* A pause ends by itself after `seconds`, unless that is 0. */
void daemon_pause(Daemon *daemon, gboolean paused, double seconds);

/* While `preloadctl measure` runs, nothing is fetched unasked, and its evictions and launches are
 * kept out of the accounts. The trial ends by itself unless it is begun again every few minutes. */
void daemon_begin_trial(Daemon *daemon);
/* `app` is what was measured, and may be NULL. */
void daemon_end_trial(Daemon *daemon, const App *app);
/* The accounts, without any trial in progress. */
const Ledger *daemon_ledger(const Daemon *daemon);

/* Opens the control socket, unless the options turn it off. */
gboolean daemon_listen(Daemon *daemon, GError **error);
/* Writes the status, the apps and the configuration to the log. */
void daemon_dump(Daemon *daemon);
/* These append JSON, showing only what `viewer` may see. A viewer of 0 sees all. */
void describe_status(GString *out, const Daemon *daemon, uid_t viewer);
void describe_plugins(GString *out, const Daemon *daemon, uid_t viewer);

/* Why it is not speculating, or NULL. */
const char *daemon_restraint(const Daemon *daemon);
/* Whether a working scanner has that enum preload_scanner_ability. */
gboolean daemon_sees(const Daemon *daemon, guint ability);
