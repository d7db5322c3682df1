/* Replays a trace of starts, stops and uses, as a scanner would report them to the tracker.
 *
 * Only a cycle with a start needs a forecast, so a cycle's rows are held back until one is seen.
 * Of the other cycles a sample is forecast, for calibration, and time jumps over the rest. */
#include <math.h>

#include "lab/replay/replay.h"
#include "scan/tracker.h"

#define ABILITIES                                                                                  \
    (PRELOAD_SEES_EXECS | PRELOAD_SEES_EXITS | PRELOAD_SEES_OPENS | PRELOAD_SEES_READS)
#define MAX_HELD_ROWS 256
/* Up to about this many, every idle stretch is sampled. Later samples stand for more. */
#define DENSE_SAMPLES 2000.0
#define SAMPLE_SEED 1

/* An app that is running. */
typedef struct {
    char *name;
    pid_t pid;        /* made up */
    GHashTable *pids; /* the trace's own, if it has any */
    double start_s;
    GList bare;            /* in PlainFeed.bare while `data` is set */
    Observation *untraced; /* the uses of a launch that the daemon would not have traced, or NULL */
    GList untraced_link;
    GList brief; /* in PlainFeed.brief while `data` is set */
} Run;

struct PlainFeed {
    Replay *replay;
    Tracker *tracker;
    double due_s;     /* of the tracker */
    GHashTable *runs; /* name -> Run */
    guint pid_count;
    pid_t last_pid;
    GQueue bare;     /* runs of apps with no footprint, that have used nothing yet */
    GQueue untraced; /* runs that have `untraced` set, oldest first */
    GQueue brief;    /* runs that no row will stop, oldest first */

    gint64 cycle_us;
    gint64 cycle;       /* of the last row, counted from time 0 */
    gint64 ended_cycle; /* the last that the pipeline has ended */
    gboolean begun;     /* rows of this cycle are no longer held */
    GArray *held;
    GStringChunk *held_names;
    GRand *rand;
    double samples;
};

static void run_free(Run *run)
{
    g_clear_pointer(&run->untraced, observation_free);
    g_clear_pointer(&run->pids, g_hash_table_unref);
    g_free(run->name);
    g_free(run);
}

PlainFeed *plain_feed_new(Replay *replay)
{
    PlainFeed *feed = g_new(PlainFeed, 1);

    *feed = (PlainFeed){
        .replay = replay,
        .tracker = tracker_new(replay->pipeline, NULL),
        .due_s = INFINITY,
        .runs = g_hash_table_new_full(g_str_hash, g_str_equal, NULL, (GDestroyNotify)run_free),
        .cycle_us = llround(replay->config->cycle_s * G_USEC_PER_SEC),
        .ended_cycle = -2,
        .held = g_array_new(FALSE, FALSE, sizeof(TraceRow)),
        .held_names = g_string_chunk_new(TRACE_MAX_NAME_BYTES),
        .rand = g_rand_new_with_seed(SAMPLE_SEED),
    };
    tracker_set_abilities(feed->tracker, ABILITIES);
    /* Until the trace shows a file, each app is one made-up file that stands for many. */
    waiting_set_run_bytes(replay->waiting, REPLAY_ASSUMED_FILE_BYTES);
    return feed;
}

void plain_feed_free(PlainFeed *feed)
{
    tracker_free(feed->tracker);
    g_hash_table_unref(feed->runs);
    g_array_unref(feed->held);
    g_string_chunk_free(feed->held_names);
    g_rand_free(feed->rand);
    g_free(feed);
}

guint plain_feed_running_apps(const PlainFeed *feed)
{
    return g_hash_table_size(feed->runs);
}

guint plain_feed_running_pids(const PlainFeed *feed)
{
    return feed->pid_count;
}

/* ---- Rows ---- */

static gboolean leave_bare(PlainFeed *feed, Run *run)
{
    if (!run->bare.data)
        return FALSE;
    g_queue_unlink(&feed->bare, &run->bare);
    run->bare.data = NULL;
    return TRUE;
}

/* An app that uses nothing would cost no memory, so it gets one file of the assumed size. */
static void assume_size(PlainFeed *feed, Run *run)
{
    Replay *replay = feed->replay;
    App *app = catalog_find_app(replay->pipeline->catalog, run->name);

    if (!leave_bare(feed, run) || !app)
        return;
    g_autoptr(Observation) launch = observation_new(replay->pipeline->catalog, DETAIL_READS);
    g_autofree char *path = g_strconcat("assumed:", run->name, NULL);
    observation_add(launch, path, PRELOAD_USE_READ, 0, replay->options->app_bytes, 0);
    pipeline_learn(replay->pipeline, app, launch);
    replay->assumed_apps++;
}

/* The launch is scored by what it really used, and nothing is learned from it. */
static void end_untraced(PlainFeed *feed, Run *run)
{
    Pipeline *pipeline = feed->replay->pipeline;
    g_autoptr(Observation) uses = g_steal_pointer(&run->untraced);
    const App *app = catalog_find_app(pipeline->catalog, run->name);

    if (!uses)
        return;
    g_queue_unlink(&feed->untraced, &run->untraced_link);
    /* The simulated caches know files by their ids, so these must stay in the catalog. */
    for (guint i = 0; i < observation_file_count(uses); i++)
        observation_file(uses, i)->file->recent = ++pipeline->recent;
    if (app && observation_file_count(uses) > 0)
        pipeline_show_launch(pipeline, app, uses);
}

static void set_clock(PlainFeed *feed, double time_s)
{
    Pipeline *pipeline = feed->replay->pipeline;

    /* A use at the very end of a launch's window still belongs to it. */
    while (feed->due_s < time_s) {
        pipeline->clock = (Clock){feed->due_s, feed->due_s};
        feed->due_s = tracker_poll(feed->tracker);
    }
    pipeline->clock = (Clock){time_s, time_s};
    for (Run *run; (run = g_queue_peek_head(&feed->bare)) &&
                   run->start_s + pipeline->config->window_s < time_s;)
        assume_size(feed, run);
    for (Run *run; (run = g_queue_peek_head(&feed->untraced)) &&
                   run->start_s + pipeline->config->window_s < time_s;)
        end_untraced(feed, run);
}

static void report(PlainFeed *feed, guint type, const Run *run, struct preload_report details)
{
    details.struct_size = sizeof details;
    details.type = type;
    details.pid = run->pid;
    tracker_report(feed->tracker, &details, ABILITIES);
    if (type != PRELOAD_REPORT_USE)
        feed->due_s = tracker_poll(feed->tracker);
}

static Run *launch(PlainFeed *feed, const char *name)
{
    Pipeline *pipeline = feed->replay->pipeline;
    App *app = catalog_find_app(pipeline->catalog, name);
    Run *run = g_new0(Run, 1);

    run->name = g_strdup(name);
    run->pid = feed->last_pid = feed->last_pid % G_MAXINT32 + 1;
    run->start_s = pipeline->clock.model_s;
    g_hash_table_insert(feed->runs, run->name, run);
    if (feed->replay->has_only_starts) {
        run->brief.data = run;
        g_queue_push_tail_link(&feed->brief, &run->brief);
    }
    if (!app || app->footprint.range_count == 0) {
        run->bare.data = run;
        g_queue_push_tail_link(&feed->bare, &run->bare);
    }
    report(feed, PRELOAD_REPORT_EXEC, run, (struct preload_report){.path = name});
    if (!tracker_is_traced(feed->tracker, run->pid)) {
        run->untraced = observation_new(pipeline->catalog, DETAIL_READS);
        run->untraced_link.data = run;
        g_queue_push_tail_link(&feed->untraced, &run->untraced_link);
    }
    return run;
}

static void end_run(PlainFeed *feed, Run *run)
{
    if (run->brief.data)
        g_queue_unlink(&feed->brief, &run->brief);
    feed->pid_count -= run->pids ? g_hash_table_size(run->pids) : 0;
    assume_size(feed, run);
    end_untraced(feed, run);
    report(feed, PRELOAD_REPORT_EXIT, run, (struct preload_report){0});
    g_hash_table_remove(feed->runs, run->name);
}

static void advance(PlainFeed *feed, gint64 time_us)
{
    double time_s = (double)time_us / G_USEC_PER_SEC;
    double window_s = feed->replay->config->window_s;

    for (Run *run; (run = g_queue_peek_head(&feed->brief)) && run->start_s + window_s < time_s;) {
        set_clock(feed, run->start_s + window_s);
        end_run(feed, run);
    }
    set_clock(feed, time_s);
}

static void on_start(PlainFeed *feed, const TraceRow *row, Run *run)
{
    if (run && run->brief.data) {
        end_run(feed, run);
        run = NULL;
    }
    feed->replay->ignored_starts += run && row->id == 0;
    run = run ? run : launch(feed, row->app);
    if (row->id == 0)
        return;
    run->pids = run->pids ? run->pids : g_hash_table_new(NULL, NULL);
    feed->pid_count += g_hash_table_add(run->pids, GSIZE_TO_POINTER(row->id));
}

static void on_stop(PlainFeed *feed, const TraceRow *row, Run *run)
{
    if (run->pids && row->id != 0) {
        feed->pid_count -= g_hash_table_remove(run->pids, GSIZE_TO_POINTER(row->id));
        if (g_hash_table_size(run->pids) > 0)
            return;
    }
    end_run(feed, run);
}

static void on_use(PlainFeed *feed, const TraceRow *row, Run *run)
{
    Replay *replay = feed->replay;
    guint64 length = row->sized ? row->length : REPLAY_ASSUMED_FILE_BYTES;

    replay->assumed_uses += !row->sized;
    waiting_set_run_bytes(replay->waiting, 0);
    if (run && length > 0) {
        leave_bare(feed, run);
        if (run->untraced)
            observation_add(run->untraced, row->path, PRELOAD_USE_READ, row->offset, length, 0);
        report(feed, PRELOAD_REPORT_USE, run,
               (struct preload_report){.use = PRELOAD_USE_READ,
                                       .path = row->path,
                                       .offset = row->offset,
                                       .length = length});
    }
    if (!pipeline_wants_uses(replay->pipeline))
        return;
    /* The trace has no process trees for the tracker to follow, so a pid or an app is one. */
    const App *app = catalog_find_app(replay->pipeline->catalog, row->app);
    guint64 tree = app ? app->id : (guint64)G_MAXUINT32 + g_str_hash(row->app);
    tree = row->id ? row->id : tree;
    pipeline_use(replay->pipeline, app, replay->options->one_stream ? 1 : tree, 0, row->path,
                 row->offset, length);
}

static void apply(PlainFeed *feed, const TraceRow *row)
{
    advance(feed, row->time_us);

    Run *run = g_hash_table_lookup(feed->runs, row->app);
    if (row->event == TRACE_START)
        on_start(feed, row, run);
    else if (row->event == TRACE_USE)
        on_use(feed, row, run);
    else if (run)
        on_stop(feed, row, run);
    else
        feed->replay->ignored_stops++;
}

/* ---- Cycles ---- */

/* Ends the cycle before this one. */
static void reach(PlainFeed *feed, gint64 cycle)
{
    advance(feed, cycle * feed->cycle_us);
    if (feed->ended_cycle == cycle - 1)
        return;
    tracker_cycle(feed->tracker);
    pipeline_cycle(feed->replay->pipeline);
    feed->ended_cycle = cycle - 1;
}

/* Each cycle of the stretch is as likely to be the sample, and the weight makes up for the odds. */
static void sample_idle(PlainFeed *feed, gint64 first, gint64 count)
{
    Replay *replay = feed->replay;
    double thinning = replay->options->every_cycle ? 1 : 1 + pow(feed->samples / DENSE_SAMPLES, 2);
    double weight = MAX((double)count, floor(thinning));
    gint64 pick = (gint64)(g_rand_double(feed->rand) * weight);

    if (pick >= count)
        return;
    advance(feed, (first + pick) * feed->cycle_us);
    pipeline_predict(replay->pipeline);
    scorer_idle(replay->scorer, weight);
    feed->samples++;
}

static void begin_cycle(PlainFeed *feed, gboolean may_launch)
{
    Replay *replay = feed->replay;

    reach(feed, feed->cycle);
    if (may_launch) {
        replay_cycle(replay, replay->options->budget_bytes, NULL);
    } else {
        sample_idle(feed, feed->cycle, 1);
    }
    for (guint i = 0; i < feed->held->len; i++)
        apply(feed, &g_array_index(feed->held, TraceRow, i));
    g_array_set_size(feed->held, 0);
    g_string_chunk_clear(feed->held_names);
    feed->begun = TRUE;
}

static void skip_to(PlainFeed *feed, gint64 cycle)
{
    if (!feed->begun)
        begin_cycle(feed, FALSE);
    for (gint64 idle = feed->cycle + 1, count; idle < cycle; idle += count) {
        count = feed->replay->options->every_cycle ? 1 : cycle - idle;
        reach(feed, idle);
        sample_idle(feed, idle, count);
    }
    feed->cycle = cycle;
    feed->begun = FALSE;
}

void plain_feed_row(PlainFeed *feed, const TraceRow *row)
{
    gint64 cycle = row->time_us / feed->cycle_us;

    if (feed->replay->rows == 1)
        feed->cycle = cycle;
    if (cycle > feed->cycle)
        skip_to(feed, cycle);
    if (!feed->begun && (row->event == TRACE_START || feed->held->len == MAX_HELD_ROWS))
        begin_cycle(feed, TRUE);
    if (feed->begun) {
        apply(feed, row);
        return;
    }
    TraceRow copy = *row;
    copy.app = g_string_chunk_insert(feed->held_names, row->app);
    copy.path = g_string_chunk_insert(feed->held_names, row->path);
    g_array_append_val(feed->held, copy);
}

void plain_feed_finish(PlainFeed *feed)
{
    if (!feed->begun)
        begin_cycle(feed, FALSE);
    for (Run *run; (run = g_queue_peek_head(&feed->bare));)
        assume_size(feed, run);
    while (feed->untraced.head)
        end_untraced(feed, feed->untraced.head->data);
    tracker_finish(feed->tracker);
    scorer_flush(feed->replay->scorer);
}
