/* Replays a recording, whose rows are the very calls that the daemon made to its pipeline. */
#include "lab/replay/replay.h"

/* Tables are indexed by file id, so a recorded id is believed only up to here. */
#define MAX_RECORDED_FILE_ID (1 << 18)

struct RecordingFeed {
    Replay *replay;
    GHashTable *settings; /* key -> value */
    gboolean settings_changed;
    gint64 model_us;
    gint64 shift_us;     /* makes up for model time that a restart lost */
    Observation *launch; /* the uses since the last "learned" */
    char *from_app, *from_path;
    GHashTable *moves; /* old path -> new, since the last update */
};

RecordingFeed *recording_feed_new(Replay *replay)
{
    RecordingFeed *feed = g_new0(RecordingFeed, 1);

    feed->replay = replay;
    feed->settings = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    feed->moves = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    return feed;
}

void recording_feed_free(RecordingFeed *feed)
{
    g_clear_pointer(&feed->launch, observation_free);
    g_hash_table_unref(feed->settings);
    g_hash_table_unref(feed->moves);
    g_free(feed->from_app);
    g_free(feed->from_path);
    g_free(feed);
}

static void set_clock(RecordingFeed *feed, const TraceRow *row)
{
    feed->shift_us = MAX(feed->shift_us, feed->model_us - row->model_us);
    feed->model_us = MIN(row->model_us + feed->shift_us, G_MAXINT64 / 2);
    feed->replay->pipeline->clock = (Clock){
        .model_s = (double)feed->model_us / G_USEC_PER_SEC,
        .wall_s = (double)(row->time_us - row->behind_us) / G_USEC_PER_SEC,
    };
}

/* A setting that this version lacks is skipped. */
static void note_setting(RecordingFeed *feed, const char *assignment)
{
    g_auto(GStrv) sides = g_strsplit(assignment, "=", 2);

    if (g_strv_length(sides) != 2 || !g_str_has_prefix(sides[0], "model."))
        return;
    g_autofree char *wanted = config_lookup(feed->replay->wanted, NULL, sides[0]);
    if (wanted) {
        g_hash_table_insert(feed->settings, g_strdup(sides[0]), g_strdup(sides[1]));
        feed->settings_changed = TRUE;
        feed->replay->overrules_file |=
            feed->replay->options->conffile && !g_str_equal(wanted, sides[1]);
    }
}

static gboolean reconfigure(RecordingFeed *feed, GError **error)
{
    Replay *replay = feed->replay;
    g_autoptr(Config) config = replay_make_config(replay, feed->settings, error);

    if (!config || !pipeline_configure(replay->pipeline, config, error))
        return FALSE;
    config_free(replay->config);
    replay->config = g_steal_pointer(&config);
    feed->settings_changed = FALSE;
    return TRUE;
}

/* A daemon that starts anew will say again what is running. Mostly, the machine has booted. */
static void begin(RecordingFeed *feed)
{
    Pipeline *pipeline = feed->replay->pipeline;

    waiting_boot(feed->replay->waiting);
    g_clear_pointer(&feed->launch, observation_free);
    CATALOG_FOREACH_APP (pipeline->catalog, app) {
        pipeline_stop(pipeline, app);
        app_set_has_run(app, pipeline->catalog, FALSE);
    }
}

static void add_use(RecordingFeed *feed, const TraceRow *row, guint use)
{
    Catalog *catalog = feed->replay->pipeline->catalog;

    if (!feed->launch)
        feed->launch = observation_new(catalog, (TraceDetail)trace_parse_detail(row->detail));
    /* The planner breaks ties by id, so the same ids give the same plans. */
    if (row->id < MAX_RECORDED_FILE_ID && !catalog_file(catalog, (preload_file_id)row->id) &&
        !catalog_find_file(catalog, row->path))
        catalog_add_file(catalog, row->path, (preload_file_id)row->id);

    FileUse *file =
        observation_add(feed->launch, row->path, use, row->offset, row->length, row->uid);
    if (file && row->event == TRACE_RECURS)
        file->verdict = VERDICT_RECURS;
}

static void follow_update(RecordingFeed *feed, const TraceRow *row)
{
    Pipeline *pipeline = feed->replay->pipeline;
    App *app = feed->from_app ? catalog_find_app(pipeline->catalog, feed->from_app) : NULL;

    if (row->event == TRACE_FROM) {
        g_free(feed->from_app);
        g_free(feed->from_path);
        feed->from_app = g_strdup(row->app);
        feed->from_path = g_strdup(row->path);
    } else if (row->event == TRACE_TO) {
        if (feed->from_path && g_hash_table_size(feed->moves) < MAX_RECORDED_FILE_ID)
            g_hash_table_insert(feed->moves, g_steal_pointer(&feed->from_path),
                                g_strdup(row->path));
    } else {
        if (app)
            pipeline_update_app(
                pipeline, app,
                &(AppUpdate){row->app, feed->moves, row->event == TRACE_COPIED, row->uid});
        g_hash_table_remove_all(feed->moves);
    }
}

static void run_cycle(Replay *replay, const TraceRow *row)
{
    const ReplayOptions *options = replay->options;
    CycleMemory memory = {0};
    gboolean tells_memory = trace_parse_cycle(row->detail, &memory);

    /* All of the budget could be held, so model.hold was no limit. */
    if (memory.hold_bytes >= row->length)
        memory.hold_bytes = SIZE_AUTO;
    pipeline_cycle(replay->pipeline);
    replay_cycle(replay, options->has_budget ? options->budget_bytes : row->length,
                 tells_memory ? &memory : NULL);
}

gboolean recording_feed_row(RecordingFeed *feed, const TraceRow *row, GError **error)
{
    Pipeline *pipeline = feed->replay->pipeline;
    App *app = catalog_find_app(pipeline->catalog, row->app);

    set_clock(feed, row);
    if (feed->settings_changed && row->event != TRACE_SET && !reconfigure(feed, error))
        return FALSE;
    switch (row->event) {
    case TRACE_BEGIN:
        begin(feed);
        break;
    case TRACE_SET:
        note_setting(feed, row->detail);
        break;
    case TRACE_START:
        if (!app || app->processes == 0)
            pipeline_start(pipeline, row->app, row->uid, trace_flags(row));
        break;
    case TRACE_EXEC:
        if (app)
            pipeline_exec(pipeline, app, row->uid, trace_flags(row), FALSE);
        break;
    case TRACE_STOP:
        if (app)
            pipeline_stop(pipeline, app);
        break;
    case TRACE_OPEN:
        pipeline_use(pipeline, app, MAX(row->id, 1), row->uid, row->path, row->offset, row->length);
        break;
    case TRACE_USE:
        add_use(feed, row, PRELOAD_USE_READ);
        break;
    case TRACE_LOOKUP:
    case TRACE_RECURS:
        add_use(feed, row, PRELOAD_USE_NAME);
        break;
    case TRACE_LIST:
        add_use(feed, row, PRELOAD_USE_DIRECTORY);
        break;
    case TRACE_LEARNED:
        if (app && feed->launch) {
            trace_parse_launch(row->detail, observation_launch(feed->launch));
            pipeline_learn(pipeline, app, feed->launch);
        }
        g_clear_pointer(&feed->launch, observation_free);
        break;
    case TRACE_CYCLE:
        run_cycle(feed->replay, row);
        break;
    case TRACE_FORGET:
        if (app)
            pipeline_forget_app(pipeline, app);
        break;
    case TRACE_FROM:
    case TRACE_TO:
    case TRACE_UPDATED:
    case TRACE_COPIED:
        follow_update(feed, row);
        break;
    case TRACE_EVENT_COUNT:
        break;
    }
    return TRUE;
}
