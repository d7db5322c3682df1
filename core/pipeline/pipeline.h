/* The middle of the pipeline: the catalog, the predictors and their clock. It makes no system
 * call. The daemon drives it from scanners and timers, and a replay from a trace. */
#pragma once

#include "catalog/groups.h"
#include "catalog/kinds.h"
#include "catalog/moves.h"
#include "config/config.h"
#include "host/instance.h"
#include "pipeline/refusals.h"
#include "plan/plan.h"

typedef struct Pipeline Pipeline;

typedef struct {
    Instance *instance;
    gboolean drives;    /* FALSE for a shadow */
    Forecast *forecast; /* from the last pipeline_predict() */
    Forecast *reply;    /* to the last event */
    double cpu_s;       /* spent in the plugin */
} Predictor;

/* Something that follows the events: the recorder, the scorer, the fetch path. Any member may be
 * NULL. */
typedef struct {
    /* Before the predictors get an event. */
    void (*event)(void *data, const struct preload_event *event, uid_t uid);
    /* After they all have: each Predictor.reply is now set. */
    void (*replied)(void *data, const struct preload_event *event, uid_t uid);
    /* What a launch used, before that is folded into its app's footprint. */
    void (*learning)(void *data, const App *app, const ObservedLaunch *launch);
    void *data;
    /* Before an app gets its next version. */
    void (*updating)(void *data, const App *app, const AppUpdate *update);
} Observer;

struct Pipeline {
    const Config *config;
    Catalog *catalog;
    GPtrArray *predictors; /* Predictor: the drivers, then the shadows */
    GHashTable *sections;  /* label -> Section, for saved records that no instance holds */
    GArray *observers;
    GPtrArray *refusals;    /* Refusal */
    Clock clock;            /* whoever drives the pipeline sets it before each call */
    gboolean cpus_are_busy; /* and this too; see system.cpuload */
    guint64 cycles;
    guint64 changes;         /* rises with each event that is worth saving */
    preload_app_id handover; /* the app whose EXEC is being sent, if that is a hand-over */
    /* While a START is sent: the leader of the app whose start it is only a part of, or 0. */
    preload_app_id started_app;
    gboolean is_merging;    /* the app that is being forgotten lives on in another */
    guint32 recent;         /* the last File.recent given out */
    guint64 tidied;         /* the catalog generation that was last pruned */
    guint64 tidied_changes; /* `changes` and the number of files, when files were last swept */
    guint tidied_files;
    guint32 prefix_rules; /* a hash of those that the catalog was learned under; 0 if unknown */
    guint32 other_rules;  /* the same for the other settings that keep files out */
    void (*serve_scanners)(void *data); /* see pipeline_serve_scanners(); may be NULL */
    void *serve_data;
};

/* The configuration is borrowed until the next pipeline_configure(). */
Pipeline *pipeline_new(const Config *config);
void pipeline_free(Pipeline *pipeline);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Pipeline, pipeline_free)

/* Brings the predictors in line with config->predictors and ->shadow, carrying each model over by
 * its label. Call it once after pipeline_new(). On failure nothing has changed. */
gboolean pipeline_configure(Pipeline *pipeline, const Config *config, GError **error);
void pipeline_add_observer(Pipeline *pipeline, Observer observer);
/* Whether apps.never or `preloadctl never` covers that user's launches of the app. For EVERY_USER
 * it is whether they cover everybody's. */
gboolean pipeline_refuses(const Pipeline *pipeline, const char *name, uid_t uid);
/* Whether model.documents keeps a file out of that app's footprint. */
gboolean pipeline_hides_file(const Pipeline *pipeline, const char *path, const char *app_name);
gboolean pipeline_wants_uses(const Pipeline *pipeline);
/* A long chore calls this between its steps, so that an exec need not wait for it. Events may be
 * sent, and apps, files and footprints added, but nothing is removed. */
void pipeline_serve_scanners(const Pipeline *pipeline);

/* A process of the app has appeared; an unknown name is added to the catalog. Sends START if it is
 * the first. `flags` are enum preload_event_flag. */
App *pipeline_start(Pipeline *pipeline, const char *name, uid_t uid, guint flags);
/* Adds an app that has not started yet, and sends KNOWN. Until it starts, it is fetched ahead only
 * if `is_ahead`. */
App *pipeline_add_unstarted(Pipeline *pipeline, const char *name, gboolean is_ahead);
/* That process is starting right now, so there is time to help it. */
void pipeline_exec(Pipeline *pipeline, App *app, uid_t uid, guint flags, gboolean is_handover);
/* A process has gone. Sends STOP if it was the last. */
void pipeline_stop(Pipeline *pipeline, App *app);
/* Sends USE. `app` may be NULL. */
void pipeline_use(Pipeline *pipeline, const App *app, guint64 tree, uid_t uid, const char *path,
                  guint64 offset, guint64 length);
/* Tells the observers what a finished launch used, and learns nothing from it. */
const ObservedLaunch *pipeline_show_launch(const Pipeline *pipeline, const App *app,
                                           Observation *observation);
/* Does that, and folds the launch into the app's footprint. */
void pipeline_learn(Pipeline *pipeline, App *app, Observation *observation);
/* Moves the app to its next version, and returns the app that then has the new name. If that name
 * was an app already, the two are merged. Neither may be running if a name changes. */
App *pipeline_update_app(Pipeline *pipeline, App *app, const AppUpdate *update);
/* Erases the app, and the files that only it needed, from the catalog and every predictor. */
void pipeline_forget_app(Pipeline *pipeline, App *app);
/* Erases what one user's launches have taught of some programs, wherever it was learned, and leaves
 * what others have used. `uid` may be EVERY_USER. */
void pipeline_forget_programs(Pipeline *pipeline, const GPtrArray *programs, uid_t uid);
/* The same for a file, or all the files and apps in a folder. Files elsewhere go too if they are
 * named after those, or after one of `names`, a set that this adds to and that may be NULL. Returns
 * the number of files. */
guint pipeline_forget_path(Pipeline *pipeline, const char *path, GHashTable *names, uid_t uid,
                           guint *apps);
void pipeline_forget_all(Pipeline *pipeline);
/* Erases the apps and files that the configuration or root excludes. Returns whether there were
 * any. */
gboolean pipeline_forget_excluded(Pipeline *pipeline);
/* Drops kept records that name what the catalog lacks, before the ids are given out again. */
void pipeline_filter_sections(Pipeline *pipeline);

/* Every predictor's records, loaded or not: label -> Section, each in need of section_finish(). */
GHashTable *pipeline_save_sections(Pipeline *pipeline);
/* Why a predictor gives the app its probability: an array of Reason. */
GArray *pipeline_explain(const Pipeline *pipeline, Predictor *predictor, const App *app);

/* Ends a cycle: prunes what has faded or is beyond model.maxapps, and sends CYCLE. */
void pipeline_cycle(Pipeline *pipeline);
/* Fills each Predictor.forecast for the coming cycle. Running apps get 0. */
void pipeline_predict(Pipeline *pipeline);
/* The drivers' forecasts, or their replies, as one: an app gets its highest probability. */
Forecast *pipeline_combined_forecast(const Pipeline *pipeline);
Forecast *pipeline_combined_reply(const Pipeline *pipeline);
/* The combined forecast as the planner should weigh it: see plan/demand.h. */
Forecast *pipeline_demand(const Pipeline *pipeline);
