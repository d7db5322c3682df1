/* Drives the daemon's own pipeline and scorer from a trace, on the trace's clock. It runs in
 * preloadctl, which has one thread. */
#pragma once

#include "lab/logs/reader.h"
#include "lab/replay/scoring.h"
#include "lab/simulator/waiting.h"

#define REPLAY_MAX_PREDICTORS 64
#define REPLAY_DEFAULT_BUDGET_BYTES ((guint64)256 << 20)
#define REPLAY_DEFAULT_APP_BYTES ((guint64)32 << 20)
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
    Config *config;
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

/* The options are borrowed. */
Replay *replay_new(const ReplayOptions *options, TraceLayout layout, GError **error);
void replay_free(Replay *replay);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Replay, replay_free)

gboolean replay_row(Replay *replay, const TraceRow *row, GError **error);

/* After this it has only its figures. */
void replay_finish(Replay *replay);

/* ---- Between its parts ---- */

/* `recorded` holds a recording's settings, key -> value, over which the options win; or is NULL. */
Config *replay_make_config(const ReplayOptions *options, GHashTable *recorded, GError **error);

/* Begins a cycle that may have launches. `recorded` may be NULL. */
void replay_cycle(Replay *replay, guint64 budget_bytes, const CycleMemory *recorded);

/* Forgets the figures so far. */
void replay_end_warm_up(Replay *replay);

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
