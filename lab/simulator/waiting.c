/* What a launch uses is known only later. So at its exec it reads what it usually does, and that is
 * corrected if it turns out to have been traced. */
#include "lab/simulator/waiting.h"

#include <math.h>

#include "plan/demand.h"
#include "scoring/scorer.h"

typedef enum {
    ARM_NO_DAEMON,
    ARM_AT_EXEC,
    ARM_ORACLE,
    ARM_PREDICTOR,
} ArmKind;

/* One computer, and whose forecasts it follows. */
typedef struct {
    Waiting *waiting;
    ArmKind kind;
    guint predictor; /* its index in the pipeline */
    char *label;
    Computer *computer;
} Arm;

/* The last launch of an app, for as long as it may be corrected. */
typedef struct {
    gboolean is_awaited;
    double deadline_s;
    GArray *usual;     /* Extent: what it was taken to read */
    GPtrArray *missed; /* for each arm, the part of that which the program had to read itself */
} OpenLaunch;

struct Waiting {
    Pipeline *pipeline;
    SimulatedDisk *disk;
    GPtrArray *arms;
    guint predictors;          /* that have an arm */
    GHashTable *open_launches; /* app id -> OpenLaunch */
    preload_app_id started;    /* the app of the last event, if that was a START */
    Forecast *reply;           /* what each daemon fetches at once, during an EXEC */
    double cycle_s;            /* when the last cycle began, or NAN */
    CycleMemory memory;
    MachineTotals machine;
};

static Computer *computer_at(const Waiting *waiting, guint index)
{
    return ((Arm *)waiting->arms->pdata[index])->computer;
}

/* ---- Arms ---- */

static Forecast *find_demand(void *data)
{
    const Arm *arm = data;
    const Pipeline *pipeline = arm->waiting->pipeline;
    const Predictor *predictor = pipeline->predictors->pdata[arm->predictor];

    return demand_new(pipeline->catalog, pipeline->config, predictor->forecast,
                      predictor->instance->plugin->predictor.predict != NULL,
                      pipeline->clock.model_s);
}

/* As the default configuration's `onlaunch` would reply. */
static Forecast *find_reply(void *data)
{
    const Waiting *waiting = ((Arm *)data)->waiting;
    Forecast *reply = forecast_new();

    forecast_merge(reply, waiting->reply);
    reply->handover = waiting->reply->handover;
    return reply;
}

static void add_arm(Waiting *waiting, ArmKind kind, const char *label)
{
    Arm *arm = g_new(Arm, 1);

    *arm = (Arm){waiting, kind, waiting->predictors, g_strdup(label), computer_new(waiting->disk)};
    waiting->predictors += kind == ARM_PREDICTOR;
    if (kind == ARM_AT_EXEC || kind == ARM_PREDICTOR)
        computer_start_daemon(arm->computer, waiting->pipeline,
                              (ForecastSource){find_demand, find_reply, arm});
    g_ptr_array_add(waiting->arms, arm);
}

static void free_arm(gpointer data)
{
    Arm *arm = data;

    computer_free(arm->computer);
    g_free(arm->label);
    g_free(arm);
}

/* ---- Launches ---- */

static void free_launch(gpointer data)
{
    OpenLaunch *launch = data;

    g_array_unref(launch->usual);
    g_ptr_array_unref(launch->missed);
    g_free(launch);
}

/* A wrapper script starts anew each time that it hands a request to its running app. */
static gboolean hands_over(const Catalog *catalog, const App *app)
{
    if (app->footprints[LAUNCH_HANDOVER].launches == 0)
        return FALSE;
    CATALOG_FOREACH_APP (catalog, other) {
        if (other->processes > 0 && app_wraps(app, catalog, other))
            return TRUE;
    }
    return FALSE;
}

/* The oracle has read what was known of a launch before it, so nobody waits for that. */
static gboolean waits_for_usual(const Waiting *waiting, guint index, const OpenLaunch *launch)
{
    return launch->is_awaited && ((Arm *)waiting->arms->pdata[index])->kind != ARM_ORACLE;
}

static void tell_computers(const Waiting *waiting, const struct preload_event *event, uid_t uid)
{
    for (guint i = 0; i < waiting->arms->len; i++) {
        computer_run_until(computer_at(waiting, i), event->time_s);
        computer_note_event(computer_at(waiting, i), event, uid);
    }
}

/* Takes a START, or the EXEC of an app that was running already. */
static void launch_app(Waiting *waiting, struct preload_event event, uid_t uid)
{
    const Pipeline *pipeline = waiting->pipeline;
    const App *app = catalog_app(pipeline->catalog, event.app);
    OpenLaunch *launch = g_new(OpenLaunch, 1);

    forecast_raise_app(waiting->reply, app->id, 1);
    if (event.type == PRELOAD_EVENT_EXEC || hands_over(pipeline->catalog, app))
        waiting->reply->handover = app->id;
    *launch = (OpenLaunch){
        .is_awaited = !(event.flags & PRELOAD_EVENT_BACKGROUND),
        .deadline_s = event.time_s + pipeline->config->window_s + pipeline->config->cycle_s,
        .usual = reads_of_footprint(waiting->disk, pipeline->catalog,
                                    forecast_footprint(waiting->reply, app),
                                    pipeline->config->confidence),
        .missed = g_ptr_array_new_with_free_func((GDestroyNotify)g_array_unref),
    };
    event.type = PRELOAD_EVENT_EXEC;
    for (guint i = 0; i < waiting->arms->len; i++) {
        Computer *computer = computer_at(waiting, i);
        computer_run_until(computer, event.time_s);
        computer->is_awaited = waits_for_usual(waiting, i, launch);
        computer->totals.needed_bytes += launch->is_awaited ? reads_file_bytes(launch->usual) : 0;
        computer_note_event(computer, &event, uid);
        g_ptr_array_add(launch->missed, computer_use(computer, launch->usual));
    }
    forecast_clear(waiting->reply);
    waiting->reply->handover = 0;
    waiting->machine.launches++;
    waiting->machine.room_bytes += (double)waiting->memory.room_bytes;
    g_hash_table_insert(waiting->open_launches, GUINT_TO_POINTER(app->id), launch);
}

static void on_event(void *data, const struct preload_event *event, uid_t uid)
{
    Waiting *waiting = data;
    preload_app_id started = waiting->started;

    waiting->started = event->type == PRELOAD_EVENT_START ? event->app : 0;
    if (event->type == PRELOAD_EVENT_USE || event->type == PRELOAD_EVENT_CYCLE)
        return;
    if (event->type == PRELOAD_EVENT_EXEC) {
        if (started != event->app)
            launch_app(waiting, *event, uid);
        return;
    }
    tell_computers(waiting, event, uid);
    if (event->type == PRELOAD_EVENT_START && !(event->flags & PRELOAD_EVENT_ALREADY_RUNNING))
        launch_app(waiting, *event, uid);
    if (event->type == PRELOAD_EVENT_FORGET_APP)
        g_hash_table_remove(waiting->open_launches, GUINT_TO_POINTER(event->app));
    if (event->type == PRELOAD_EVENT_FORGET_FILE)
        simulated_disk_forget_file(waiting->disk, event->file);
}

static GArray *subtract(const GArray *extents, const GArray *others)
{
    g_autoptr(PageCache) set = cache_new();

    cache_read(set, others, FALSE);
    return cache_find_missing(set, extents);
}

static void on_learning(void *data, const App *app, const ObservedLaunch *observed)
{
    Waiting *waiting = data;
    const Pipeline *pipeline = waiting->pipeline;
    OpenLaunch *launch = g_hash_table_lookup(waiting->open_launches, GUINT_TO_POINTER(app->id));

    if (!launch || observed->is_late)
        return;

    g_autoptr(GArray) used =
        reads_of_footprint(waiting->disk, pipeline->catalog, &observed->used, 0);
    g_autoptr(GArray) unexpected = subtract(used, launch->usual);
    for (guint i = 0; i < launch->missed->len; i++) {
        Computer *computer = computer_at(waiting, i);
        g_autoptr(GArray) needless = subtract(launch->missed->pdata[i], used);
        ReadTotals *totals = &computer->totals;

        computer->is_awaited = waits_for_usual(waiting, i, launch);
        computer_take_back(computer, needless);
        computer->is_awaited = launch->is_awaited;
        g_array_unref(computer_use(computer, unexpected));
        if (launch->is_awaited) {
            totals->needed_bytes += reads_file_bytes(used);
            totals->needed_bytes -= MIN(reads_file_bytes(launch->usual), totals->needed_bytes);
        }
    }
    g_hash_table_remove(waiting->open_launches, GUINT_TO_POINTER(app->id));
}

/* ---- Cycles ---- */

static gboolean is_over(gpointer app, gpointer launch, gpointer now_s)
{
    return ((OpenLaunch *)launch)->deadline_s < *(double *)now_s;
}

static void run_cycle(const Arm *arm, double time_s)
{
    computer_run_until(arm->computer, time_s);
    if (arm->kind == ARM_PREDICTOR)
        computer_cycle(arm->computer);
    else if (arm->computer->policy)
        policy_wake(arm->computer->policy);
}

/* A trace tells only of the room for the cache, so programs have the rest of the most there was. */
static void set_memory(Computer *computer, guint64 room_bytes)
{
    Ram *ram = computer->ram;

    ram->total_pages = MAX(ram->total_pages, room_bytes / PAGE_BYTES);
    ram->program_pages = ram->total_pages - room_bytes / PAGE_BYTES;
    ram_run_programs(ram);
}

void waiting_cycle(Waiting *waiting, const CycleMemory *memory)
{
    const Pipeline *pipeline = waiting->pipeline;
    double now_s = pipeline->clock.model_s;
    double skipped_s = now_s - waiting->cycle_s - pipeline->config->cycle_s;
    gboolean has_skipped = skipped_s > pipeline->config->cycle_s / 2;

    for (guint i = waiting->predictors; i < pipeline->predictors->len; i++)
        add_arm(waiting, ARM_PREDICTOR,
                ((Predictor *)pipeline->predictors->pdata[i])->instance->label);
    for (guint i = 0; i < waiting->arms->len; i++) {
        const Arm *arm = waiting->arms->pdata[i];
        /* The first of the skipped cycles stands for all. Streams come halfway, and one more. */
        if (has_skipped) {
            run_cycle(arm, now_s - skipped_s);
            computer_run_until(arm->computer, now_s - skipped_s / 2);
        }
        computer_stream(arm->computer, memory->streamed_bytes);
        if (has_skipped && memory->streamed_bytes > 0)
            run_cycle(arm, now_s - skipped_s / 4);
        computer_run_until(arm->computer, now_s);
        set_memory(arm->computer, memory->room_bytes);
        run_cycle(arm, now_s);
    }
    g_hash_table_foreach_remove(waiting->open_launches, is_over, &now_s);
    waiting->cycle_s = now_s;
    waiting->memory = *memory;
    waiting->machine.streamed_bytes += (double)memory->streamed_bytes;
}

void waiting_set_run_bytes(Waiting *waiting, guint64 run_bytes)
{
    waiting->disk->run_bytes = waiting->machine.run_bytes = run_bytes;
}

void waiting_boot(Waiting *waiting)
{
    for (guint i = 0; i < waiting->arms->len; i++)
        computer_boot(computer_at(waiting, i));
    g_hash_table_remove_all(waiting->open_launches);
    waiting->cycle_s = NAN;
}

/* ---- The result ---- */

void waiting_reset(Waiting *waiting)
{
    waiting->machine = (MachineTotals){.run_bytes = waiting->disk->run_bytes};
    g_hash_table_remove_all(waiting->open_launches);
    for (guint i = 0; i < waiting->arms->len; i++)
        computer_at(waiting, i)->totals = (ReadTotals){0};
}

const ReadTotals *waiting_totals(const Waiting *waiting, const char *label)
{
    static const ReadTotals zeros;

    for (guint i = 0; i < waiting->arms->len; i++) {
        if (g_str_equal(((Arm *)waiting->arms->pdata[i])->label, label))
            return &computer_at(waiting, i)->totals;
    }
    return &zeros;
}

const MachineTotals *waiting_machine(const Waiting *waiting)
{
    return &waiting->machine;
}

/* ---- Life ---- */

Waiting *waiting_new(Pipeline *pipeline, SimulatedDisk *disk, gboolean has_baselines)
{
    Waiting *waiting = g_new(Waiting, 1);

    *waiting = (Waiting){
        .pipeline = pipeline,
        .disk = disk,
        .arms = g_ptr_array_new_with_free_func(free_arm),
        .open_launches = g_hash_table_new_full(NULL, NULL, NULL, free_launch),
        .reply = forecast_new(),
        .cycle_s = NAN,
    };
    if (has_baselines) {
        add_arm(waiting, ARM_NO_DAEMON, LABEL_NONE);
        add_arm(waiting, ARM_AT_EXEC, LABEL_AT_EXEC);
        add_arm(waiting, ARM_ORACLE, LABEL_ORACLE);
    }
    pipeline_add_observer(pipeline,
                          (Observer){.event = on_event, .learning = on_learning, .data = waiting});
    return waiting;
}

void waiting_free(Waiting *waiting)
{
    g_ptr_array_unref(waiting->arms);
    g_hash_table_unref(waiting->open_launches);
    simulated_disk_free(waiting->disk);
    forecast_free(waiting->reply);
    g_free(waiting);
}
