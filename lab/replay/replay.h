/* Drives the daemon's own pipeline and scorer from a trace, on the trace's clock. It runs in
 * preloadctl, which has one thread. */
#pragma once

#include "lab/logs/reader.h"
#include "lab/simulator/waiting.h"
#include "scoring/scorer.h"

#define REPLAY_MAX_PREDICTORS 64
#define REPLAY_DEFAULT_BUDGET_BYTES ((guint64)256 << 20)
/* For a use without a length: the kernel's usual read-ahead window. */
#define REPLAY_ASSUMED_FILE_BYTES ((guint64)128 << 10)

typedef struct {
    Loader *loader;
    const char *conffile;    /* may be NULL */
    char *const *predictors; /* lists of [LABEL=]PLUGIN[:OPTION=VALUE]...; may be NULL */
    char *const *settings;   /* KEY=VALUE; may be NULL */
    gboolean has_budget;
    guint64 budget_bytes;
    /* For the seconds waited. Zeros give a hard disk, and memory of which the budget is 3/4. */
    DiskSpeed disk;
    double depth;
    guint64 memory_bytes;
    gboolean has_stream;
    guint64 stream_bytes; /* read once by others in each hour */
    guint64 app_bytes;    /* assumed of an app whose launches have no uses */
    double warm_up_s;     /* at the beginning of each trace, which is learned from and not scored */
    gboolean one_stream, every_cycle, curve;
} ReplayOptions;

typedef struct PlainFeed PlainFeed;
typedef struct RecordingFeed RecordingFeed;

typedef struct {
    const ReplayOptions *options;
    const Config *wanted; /* from replay_load_config() */
    /* The one predictor that this runs; or NULL for all that have no settings of their own. */
    const InstanceConfig *own;
    Config *config;
    guint64 configured_budget_bytes;   /* model.budget, which each cycle may lower in `config` */
    gboolean names_budget, names_hold; /* somebody has set model.budget, or model.hold */
    gboolean caps_budget;              /* model.budget was more than --budget allows */
    gboolean overrules_file;           /* a recording has changed a setting of --conffile */
    Pipeline *pipeline;
    Scorer *scorer;
    Waiting *waiting;
    PlainFeed *plain; /* one of these two is set */
    RecordingFeed *recording;

    gboolean has_only_starts; /* set it before the first row */
    gboolean is_warming_up;
    guint64 rows;
    guint64 unchecked_path_bytes; /* read since the catalog's paths were last added up */
    gint64 first_us, last_us;
    double hour; /* of the last cycle, in model time; NAN at first */
    guint64 assumed_apps, assumed_uses;
    guint64 ignored_starts, ignored_stops;
} Replay;

/* The defaults or the file, with the predictors that the options choose. The settings that one of
 * them has of its own are among its options. All that is wrong with the options shows here. */
Config *replay_load_config(const ReplayOptions *options, GError **error);
/* The keys that were given, and have no effect in a replay, with commas between. */
char *replay_list_ignored_keys(const ReplayOptions *options, const Config *wanted,
                               gboolean of_recording);
DiskSpeed replay_disk_speed(const ReplayOptions *options);

/* It borrows what it is given. */
Replay *replay_new(const ReplayOptions *options, const Config *wanted, const InstanceConfig *own,
                   TraceLayout layout, GError **error);
void replay_free(Replay *replay);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Replay, replay_free)

gboolean replay_runs(const Replay *replay, const InstanceConfig *predictor);
gboolean replay_row(Replay *replay, const TraceRow *row, GError **error);

/* After this it has only its figures. */
void replay_finish(Replay *replay);

/* ---- Between its parts ---- */

/* `recorded` holds a recording's settings, key -> value, over which the options win; or is NULL. */
Config *replay_make_config(Replay *replay, GHashTable *recorded, GError **error);

/* Begins a cycle that may have launches. `recorded` may be NULL. */
void replay_cycle(Replay *replay, guint64 budget_bytes, const CycleMemory *recorded);

/* After the last cycle. From here on the scorer can only be read. */
void replay_close_scores(Replay *replay);

PlainFeed *plain_feed_new(Replay *replay);
void plain_feed_row(PlainFeed *feed, const TraceRow *row);
/* Those that have started and not stopped. */
guint plain_feed_running_apps(const PlainFeed *feed);
guint plain_feed_running_pids(const PlainFeed *feed);
void plain_feed_finish(PlainFeed *feed);
void plain_feed_free(PlainFeed *feed);

RecordingFeed *recording_feed_new(Replay *replay);
gboolean recording_feed_row(RecordingFeed *feed, const TraceRow *row, GError **error);
void recording_feed_free(RecordingFeed *feed);
