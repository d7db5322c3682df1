/* The running daemon, which joins the pipeline to live scanners and a real fetcher (thesis
 * Algorithm 4.1). Only this folder sees its fields, and only the main thread uses it. */
#pragma once

#include "fetch/executor.h"
#include "hold/channel.h"
#include "hold/holdable.h"
#include "machine/cpus.h"
#include "machine/installers.h"
#include "machine/load.h"
#include "machine/reclaim-alarm.h"
#include "policy/policy.h"
#include "profile/library.h"
#include "programs/preload/choice-watch.h"
#include "programs/preload/inspection.h"
#include "programs/preload/naming.h"
#include "programs/preload/options.h"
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
    Policy *policy;
    Inspector *inspector;
    Namer *namer;
    ChoiceWatch *choice_watch;
    Updates *updates;
    Library *library;
    Scorer *scorer;
    Recorder *recorder; /* may be NULL */
    Server *server;     /* may be NULL */
    ControlTarget control;

    /* The world that policy is given: see world.c and io.c. */
    double first_model_s;
    gint64 first_monotonic_us;
    guint wake_source;
    ReclaimAlarm *alarm;         /* may be NULL */
    guint64 alarm_limit_bytes;   /* of the cgroup that it was made for */
    ReclaimAlarm *machine_alarm; /* may be NULL */
    double unquiet_s;            /* when memory was last reclaimed, or nothing was held */
    MemorySample sample;
    guint64 cgroup_cycle; /* in which the cgroup was last read */
    Load load;
    CpuLoad cpu_load;
    Installers *installers;
    Holdable *holdable;
    Executors *executors;
    Instance *fetcher;
    Instance *holder; /* may be NULL */
    Channel *channel; /* NULL while there is no holding process */
    GSList *readers;  /* of AppImages that are starting: see appimages.c */

    guint64 saved_changes; /* Pipeline.changes at the last save */
    long page_faults;
    double saved_s;
    guint cycle_source;
    guint save_source; /* set while a new app waits to be saved */

    gboolean paused;    /* by `preloadctl pause` */
    guint pause_source; /* set while that has a time limit */
    guint trial_source; /* set during `preloadctl measure`: ends a trial that was abandoned */
    Ledger before_trial;
    /* While a trial fetches in another way: that way, and what is to be put back. */
    Config *arm_config;
    Instance *own_fetcher;
    FetchSettings own_fetch_settings;
};

/* The `self` of these is the Daemon. */
extern const WorldClock daemon_clock;
extern const WorldProbe daemon_probe;
extern const WorldIo daemon_io;

/* Reads the file that the options name or imply. `path` receives which, or NULL. */
Config *daemon_read_config(const Options *options, Loader *loader, char **path, GError **error);

/* Brings everything up and runs the first cycle. Call daemon_stop() whatever the result. */
gboolean daemon_start(Daemon *daemon, GError **error);
/* Saves and frees. FALSE if the state could not be saved. */
gboolean daemon_stop(Daemon *daemon);

/* Brings the pipeline's clock and load up to the present. `data` is the Daemon. */
void daemon_tick(void *data);

/* A GSourceFunc, whose data is the daemon. */
gboolean daemon_cycle(gpointer data);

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
gboolean daemon_begin_trial(Daemon *daemon, const char *arm, gboolean fetches_at_exec,
                            GError **error);
/* trial-arm.c. `arm` is as `measure --compare` takes it. NULL or "" is the configured way. */
gboolean daemon_use_arm(Daemon *daemon, const char *arm, GError **error);
/* `app` is what was measured, and may be NULL. */
void daemon_end_trial(Daemon *daemon, const App *app);
/* The accounts, without any trial in progress. */
const Ledger *daemon_ledger(const Daemon *daemon);

/* If a new mount is that of an AppImage which is starting, this has it read ahead. */
void daemon_note_mount(Daemon *daemon, const Mount *mount);
/* Ends that for one app, or for all with 0. */
void daemon_end_readers(Daemon *daemon, preload_app_id app);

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
