/* What a launch uses is known only later, so launches wait in a queue, each with the plans of its
 * moment. Plans are made only for the first launch of a cycle. */
#include "lab/simulator/waiting.h"

#include <math.h>

#include "plan/demand.h"
#include "util/json.h"

/* Past these, the oldest launch is taken to have used what it usually does. */
#define MAX_QUEUED_LAUNCHES 1024
#define MAX_QUEUED_ITEMS (1 << 20)

/* The computers of the predictors follow these. */
enum {
    NO_DAEMON,
    AT_EXEC_ALONE,
    BASELINES,
};

typedef struct {
    preload_app_id app;
    gboolean is_awaited;
    gboolean is_over; /* no news of its uses will come any more */
    double deadline_s;
    Interlude interlude;
    GPtrArray *plans;     /* one for each predictor; NULL unless it is the first of its cycle */
    GArray *known, *used; /* Extent; `used` is NULL until the launch has been seen */
    guint64 items;        /* in the plans and in `known` */
} QueuedLaunch;

struct Waiting {
    Pipeline *pipeline;
    DiskSpeed disk;
    GPtrArray *computers;
    GPtrArray *labels;  /* of the predictors that have a computer */
    GPtrArray *demands; /* one for each predictor; empty once this cycle's plans are made */
    GPtrArray *plans;   /* the last that were made, or NULL */
    guint64 budget_bytes;
    Interlude interlude;
    double idle_since_s, cycle_s; /* the second is when the cycle began */
    GQueue queue;                 /* QueuedLaunch, oldest first */
    guint64 queued_items;
    double launches, room_bytes, streamed_bytes; /* summed over the launches */
};

/* ---- The queue ---- */

static void free_launch(gpointer data)
{
    QueuedLaunch *launch = data;

    g_clear_pointer(&launch->plans, g_ptr_array_unref);
    g_clear_pointer(&launch->used, g_array_unref);
    g_array_unref(launch->known);
    g_free(launch);
}

static void run_launch(Waiting *waiting, QueuedLaunch *launch)
{
    launch->interlude.run_bytes = waiting->interlude.run_bytes;
    for (guint i = 0; i < waiting->computers->len; i++) {
        Computer *computer = waiting->computers->pdata[i];
        if (launch->plans)
            computer_pass_time(computer, &launch->interlude,
                               i >= BASELINES ? launch->plans->pdata[i - BASELINES] : NULL);
        computer_launch(computer, launch->used ? launch->used : launch->known, launch->known,
                        launch->is_awaited);
    }
    waiting->launches++;
    waiting->room_bytes += (double)launch->interlude.room_bytes;
    waiting->streamed_bytes += (double)launch->interlude.streamed_bytes;
}

/* Runs the launches at the head of the queue that are over, or past their deadline by `now_s`. */
static void drain(Waiting *waiting, double now_s)
{
    for (QueuedLaunch *launch; (launch = g_queue_peek_head(&waiting->queue));) {
        if (!launch->is_over && now_s < launch->deadline_s &&
            waiting->queue.length <= MAX_QUEUED_LAUNCHES &&
            waiting->queued_items <= MAX_QUEUED_ITEMS)
            return;
        run_launch(waiting, launch);
        waiting->queued_items -= launch->items;
        free_launch(g_queue_pop_head(&waiting->queue));
    }
}

static QueuedLaunch *find_open(const Waiting *waiting, preload_app_id app)
{
    for (const GList *link = waiting->queue.tail; link; link = link->prev) {
        QueuedLaunch *launch = link->data;
        if (launch->app == app)
            return launch->is_over ? NULL : launch;
    }
    return NULL;
}

/* ---- Launches ---- */

static DiskSpeed find_speed(void *waiting, const File *file)
{
    return ((Waiting *)waiting)->disk;
}

static void make_plans(Waiting *waiting, QueuedLaunch *launch)
{
    const Pipeline *pipeline = waiting->pipeline;
    g_autoptr(GPtrArray) previous = waiting->plans;

    waiting->plans = g_ptr_array_new_with_free_func((GDestroyNotify)plan_free);
    for (guint i = 0; i < waiting->demands->len; i++) {
        PlanLimits limits = {waiting->budget_bytes, pipeline->config->confidence, find_speed,
                             waiting, previous ? previous->pdata[i] : NULL};
        Plan *plan = plan_new(pipeline->catalog, waiting->demands->pdata[i], &limits);
        g_ptr_array_add(waiting->plans, plan);
        launch->items += plan->items->len;
    }
    g_ptr_array_set_size(waiting->demands, 0);
    launch->plans = g_ptr_array_ref(waiting->plans);

    /* A plan is fetched from the first cycle after the last launch. */
    if (waiting->cycle_s > waiting->idle_since_s)
        launch->interlude.idle_s = pipeline->clock.model_s - waiting->idle_since_s;
    waiting->interlude.has_booted = FALSE;
    waiting->interlude.streamed_bytes = 0;
}

/* A wrapper script starts anew each time that it hands a request to its running app. */
static const Footprint *find_known_footprint(const Catalog *catalog, const App *app)
{
    if (app->footprints[LAUNCH_HANDOVER].launches > 0) {
        CATALOG_FOREACH_APP (catalog, other) {
            if (other->processes > 0 && app_wraps(app, catalog, other))
                return &app->footprints[LAUNCH_HANDOVER];
        }
    }
    return app_next_footprint(app);
}

static void on_start(Waiting *waiting, const struct preload_event *event)
{
    const Pipeline *pipeline = waiting->pipeline;
    const App *app = catalog_app(pipeline->catalog, event->app);
    QueuedLaunch *launch = g_new(QueuedLaunch, 1);

    *launch = (QueuedLaunch){
        .app = app->id,
        .is_awaited = !(event->flags & PRELOAD_EVENT_BACKGROUND),
        .deadline_s = event->time_s + pipeline->config->window_s + pipeline->config->cycle_s,
        .interlude = waiting->interlude,
        .known = extents_of_footprint(find_known_footprint(pipeline->catalog, app),
                                      pipeline->config->confidence),
    };
    launch->items = launch->known->len;
    if (waiting->demands->len > 0)
        make_plans(waiting, launch);
    waiting->idle_since_s = event->time_s;
    waiting->queued_items += launch->items;
    g_queue_push_tail(&waiting->queue, launch);
    drain(waiting, event->time_s);
}

static void on_event(void *data, const struct preload_event *event, uid_t uid)
{
    Waiting *waiting = data;
    QueuedLaunch *launch = NULL;

    switch (event->type) {
    case PRELOAD_EVENT_START:
        if (!(event->flags & PRELOAD_EVENT_ALREADY_RUNNING))
            on_start(waiting, event);
        break;
    case PRELOAD_EVENT_STOP:
    case PRELOAD_EVENT_FORGET_APP:
        if ((launch = find_open(waiting, event->app)))
            launch->is_over = TRUE;
        break;
    case PRELOAD_EVENT_FORGET_FILE:
        for (guint i = 0; i < waiting->computers->len; i++)
            computer_forget_file(waiting->computers->pdata[i], event->file);
        break;
    default:
        break;
    }
}

static void on_learning(void *data, const App *app, const ObservedLaunch *observed)
{
    QueuedLaunch *launch = observed->is_late ? NULL : find_open(data, app->id);

    /* A hand-over to this very app is another launch than the one that started it. */
    if (!launch || (observed->kind == LAUNCH_HANDOVER && app->processes > 1))
        return;
    launch->used = extents_of_footprint(&observed->used, 0);
    launch->is_over = TRUE;
}

static void add_computer(Waiting *waiting, const char *label)
{
    g_ptr_array_add(waiting->computers, computer_new(waiting->disk, TRUE));
    g_ptr_array_add(waiting->labels, g_strdup(label));
}

void waiting_cycle(Waiting *waiting, guint64 budget_bytes, const CycleMemory *memory)
{
    const Pipeline *pipeline = waiting->pipeline;

    for (guint i = waiting->labels->len; i < pipeline->predictors->len; i++)
        add_computer(waiting, ((Predictor *)pipeline->predictors->pdata[i])->instance->label);
    drain(waiting, pipeline->clock.model_s);
    g_ptr_array_set_size(waiting->demands, 0);
    for (guint i = 0; i < pipeline->predictors->len; i++) {
        const Predictor *predictor = pipeline->predictors->pdata[i];
        g_ptr_array_add(waiting->demands,
                        demand_new(pipeline->catalog, pipeline->config, predictor->forecast,
                                   predictor->instance->plugin->predictor.predict != NULL,
                                   pipeline->clock.model_s));
    }
    waiting->cycle_s = pipeline->clock.model_s;
    waiting->budget_bytes = budget_bytes;
    waiting->interlude.room_bytes = memory->room_bytes;
    waiting->interlude.hold_bytes = memory->hold_bytes;
    waiting->interlude.streamed_bytes =
        MIN(waiting->interlude.streamed_bytes + memory->streamed_bytes, G_MAXINT64);
}

void waiting_set_run_bytes(Waiting *waiting, guint64 run_bytes)
{
    waiting->interlude.run_bytes = run_bytes;
}

void waiting_boot(Waiting *waiting)
{
    waiting->interlude.has_booted = TRUE;
    waiting->idle_since_s = waiting->pipeline->clock.model_s;
    g_clear_pointer(&waiting->plans, g_ptr_array_unref);
}

/* ---- The result ---- */

void waiting_flush(Waiting *waiting)
{
    drain(waiting, INFINITY);
}

void waiting_reset(Waiting *waiting)
{
    waiting_flush(waiting);
    waiting->launches = waiting->room_bytes = waiting->streamed_bytes = 0;
    for (guint i = 0; i < waiting->computers->len; i++) {
        Computer *computer = waiting->computers->pdata[i];
        computer->waited_s = 0;
        computer->missing_bytes = computer->needed_bytes = computer->read_bytes = 0;
    }
}

void waiting_add(Waiting *sum, const Waiting *more)
{
    for (guint i = sum->labels->len; i < more->labels->len; i++)
        add_computer(sum, more->labels->pdata[i]);
    sum->launches += more->launches;
    sum->room_bytes += more->room_bytes;
    sum->streamed_bytes += more->streamed_bytes;
    sum->interlude.run_bytes = MAX(sum->interlude.run_bytes, more->interlude.run_bytes);
    for (guint i = 0; i < more->computers->len; i++) {
        Computer *to = sum->computers->pdata[i];
        const Computer *from = more->computers->pdata[i];
        to->waited_s += from->waited_s;
        to->missing_bytes += from->missing_bytes;
        to->needed_bytes += from->needed_bytes;
        to->read_bytes += from->read_bytes;
    }
}

static void put_computer(GString *json, const char *key, const Computer *computer)
{
    json_open(json, key, '{');
    json_put_real(json, "waited_s", computer->waited_s);
    json_put_real(json, "missing_share",
                  (double)computer->missing_bytes / (double)computer->needed_bytes);
    json_put_int(json, "read_bytes", (gint64)MIN(computer->read_bytes, G_MAXINT64));
    json_close(json, '}');
}

void waiting_report_members(Waiting *waiting, GString *json)
{
    json_put_real(json, "seek_s", waiting->disk.seek_s);
    json_put_real(json, "bytes_per_s", waiting->disk.bytes_per_s);
    json_put_real(json, "memory_bytes", round(waiting->room_bytes / waiting->launches));
    json_put_real(json, "streamed_bytes", waiting->streamed_bytes);
    json_put_int(json, "assumed_run_bytes", (gint64)waiting->interlude.run_bytes);
    put_computer(json, "no_daemon", waiting->computers->pdata[NO_DAEMON]);
    put_computer(json, "at_exec", waiting->computers->pdata[AT_EXEC_ALONE]);
    json_open(json, "predictors", '{');
    for (guint i = BASELINES; i < waiting->computers->len; i++)
        put_computer(json, waiting->labels->pdata[i - BASELINES], waiting->computers->pdata[i]);
    json_close(json, '}');
}

/* ---- Life ---- */

Waiting *waiting_new(Pipeline *pipeline, DiskSpeed disk)
{
    Waiting *waiting = g_new0(Waiting, 1);

    waiting->pipeline = pipeline;
    waiting->disk = disk;
    waiting->computers = g_ptr_array_new_with_free_func((GDestroyNotify)computer_free);
    g_ptr_array_add(waiting->computers, computer_new(disk, FALSE));
    g_ptr_array_add(waiting->computers, computer_new(disk, TRUE));
    waiting->labels = g_ptr_array_new_with_free_func(g_free);
    waiting->demands = g_ptr_array_new_with_free_func((GDestroyNotify)forecast_free);
    pipeline_add_observer(pipeline,
                          (Observer){.event = on_event, .learning = on_learning, .data = waiting});
    return waiting;
}

void waiting_free(Waiting *waiting)
{
    g_queue_clear_full(&waiting->queue, free_launch);
    g_ptr_array_unref(waiting->computers);
    g_ptr_array_unref(waiting->labels);
    g_ptr_array_unref(waiting->demands);
    g_clear_pointer(&waiting->plans, g_ptr_array_unref);
    g_free(waiting);
}
