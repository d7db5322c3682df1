#include "lab/replay/replay.h"

#include <math.h>
#include <string.h>

#include "machine/speed.h"
#include "util/error.h"

/* The model is pruned at the end of each cycle. These bound what one cycle can add. */
#define SPARE_APPS 1000
#define MAX_FILES 500000
#define MAX_PATH_MIB 64
#define PATH_CHECK_BYTES (8 << 20)
#define MAX_RUNNING 100000

DiskSpeed replay_disk_speed(const ReplayOptions *options)
{
    return options->disk.bytes_per_s > 0 ? options->disk : speed_estimate_new(TRUE).speed;
}

Replay *replay_new(const ReplayOptions *options, const Config *wanted, const InstanceConfig *own,
                   TraceLayout layout, GError **error)
{
    Replay begun = {options, wanted, own};
    Config *config = begun.config = replay_make_config(&begun, NULL, error);
    gboolean as_live = layout == TRACE_RECORDING && !options->every_cycle;

    if (!config)
        return NULL;
    g_autoptr(Replay) replay = g_memdup2(&begun, sizeof begun);
    SimulatedDisk *disk = simulated_disk_new(replay_disk_speed(options));
    disk->depth = options->depth > 0 ? options->depth : DEFAULT_DEPTH;
    replay->pipeline = pipeline_new(config);
    replay->scorer = scorer_new_full(replay->pipeline, (options->curve ? SCORER_CURVE : 0) |
                                                           (as_live ? 0 : SCORER_UNSPARING));
    replay->waiting = waiting_new(replay->pipeline, disk, !own);
    replay->hour = NAN;
    replay->is_warming_up = options->warm_up_s > 0;
    if (layout == TRACE_RECORDING)
        replay->recording = recording_feed_new(replay);
    else
        replay->plain = plain_feed_new(replay);
    if (!pipeline_configure(replay->pipeline, config, error))
        return NULL;

    for (guint i = 0; i < replay->pipeline->predictors->len; i++) {
        const Instance *instance = ((Predictor *)replay->pipeline->predictors->pdata[i])->instance;
        if (instance->unavailable) {
            fail(error, "%s is unavailable: %s", instance->label, instance->off_cause);
            return NULL;
        }
    }
    return g_steal_pointer(&replay);
}

void replay_free(Replay *replay)
{
    g_clear_pointer(&replay->plain, plain_feed_free);
    g_clear_pointer(&replay->recording, recording_feed_free);
    scorer_free(replay->scorer);
    waiting_free(replay->waiting);
    pipeline_free(replay->pipeline);
    config_free(replay->config);
    g_free(replay);
}

static gboolean paths_fit(Replay *replay)
{
    const Catalog *catalog = replay->pipeline->catalog;
    guint64 bytes = 0;

    if (replay->unchecked_path_bytes < PATH_CHECK_BYTES)
        return TRUE;
    replay->unchecked_path_bytes = 0;
    for (guint id = 1; id < catalog_file_limit(catalog); id++) {
        const File *file = catalog_file(catalog, id);
        bytes += file ? strlen(file->path) : 0;
    }
    return bytes <= (guint64)MAX_PATH_MIB << 20;
}

static gboolean check_limits(Replay *replay, GError **error)
{
    const Catalog *catalog = replay->pipeline->catalog;
    guint max_apps = (guint)replay->config->max_apps + SPARE_APPS;

    if (catalog_app_count(catalog) > max_apps ||
        (replay->plain && plain_feed_running_apps(replay->plain) > max_apps))
        return fail(error,
                    "more than the limit of %u apps at once; raise it with "
                    "--set model.maxapps=N",
                    max_apps);
    if (catalog_file_count(catalog) > MAX_FILES)
        return fail(error, "more than the limit of %d files at once", MAX_FILES);
    if (!paths_fit(replay))
        return fail(error, "more than the limit of %d MiB of paths at once", MAX_PATH_MIB);
    if (replay->plain && plain_feed_running_pids(replay->plain) > MAX_RUNNING)
        return fail(error, "more than the limit of %d processes have started and not stopped",
                    MAX_RUNNING);
    return TRUE;
}

gboolean replay_row(Replay *replay, const TraceRow *row, GError **error)
{
    if (replay->rows++ == 0)
        replay->first_us = row->time_us;
    replay->last_us = row->time_us;
    replay->unchecked_path_bytes += strlen(row->path);
    if (replay->plain)
        plain_feed_row(replay->plain, row);
    else if (!recording_feed_row(replay->recording, row, error))
        return FALSE;
    return check_limits(replay, error);
}

void replay_finish(Replay *replay)
{
    /* A recording is left as the daemon left it, so that the scores are the same. */
    if (replay->plain)
        plain_feed_finish(replay->plain);
    replay_close_scores(replay);
}
