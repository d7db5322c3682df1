#include "scene.h"

#include "machine/speed.h"
#include "plan/demand.h"

/* Other programs' files are read a MiB at a time. Each MiB has a number beyond the catalog's. */
#define FIRST_PIECE 1000
#define PIECES_IN_A_FILE 1024
#define CACHED_BYTES_PER_S 500e6
#define LAUNCHES_IN_A_CYCLE 0.1

static Forecast *find_demand(void *data)
{
    const Scene *scene = data;
    const Catalog *catalog = scene->pipeline->catalog;
    g_autoptr(Forecast) forecast = forecast_new();
    double starts = 0;

    CATALOG_FOREACH_APP (catalog, app)
        starts += (double)app->starts;
    CATALOG_FOREACH_APP (catalog, app) {
        if (app->processes == 0)
            forecast_raise_app(forecast, app->id,
                               LAUNCHES_IN_A_CYCLE * (double)app->starts / starts);
    }
    return demand_new(catalog, scene->config, forecast, TRUE, scene->computer->now_s);
}

static Forecast *find_reply(void *scene)
{
    Forecast *reply = forecast_new();

    forecast_merge(reply, ((Scene *)scene)->reply);
    return reply;
}

static void on_event(void *data, const struct preload_event *event, uid_t uid)
{
    Scene *scene = data;

    if (event->type == PRELOAD_EVENT_EXEC && scene->fetches_at_exec)
        forecast_raise_app(scene->reply, event->app, 1);
    computer_note_event(scene->computer, event, uid);
    forecast_clear(scene->reply);
}

Scene *scene_new(const char *disk, gboolean has_daemon)
{
    Scene *scene = g_new0(Scene, 1);
    DiskSpeed speed;

    assert_true(speed_of_kind(disk, &speed));
    scene->config = config_new();
    scene->pipeline = pipeline_new(scene->config);
    scene->disk = simulated_disk_new(speed);
    scene->computer = computer_new(scene->disk);
    scene->computer->ram->total_pages = SCENE_MEMORY_BYTES / PAGE_BYTES;
    scene->reply = forecast_new();
    scene->fetches_at_exec = TRUE;
    if (has_daemon)
        computer_start_daemon(scene->computer, scene->pipeline,
                              (ForecastSource){find_demand, find_reply, scene});
    scene->policy = scene->computer->policy;
    pipeline_add_observer(scene->pipeline, (Observer){.replied = on_event, .data = scene});
    scene_wait(scene, 0);
    return scene;
}

void scene_free(Scene *scene)
{
    computer_free(scene->computer);
    simulated_disk_free(scene->disk);
    pipeline_free(scene->pipeline);
    config_free(scene->config);
    forecast_free(scene->reply);
    g_free(scene);
}

void scene_boot(Scene *scene)
{
    computer_boot(scene->computer);
    scene->computer->ram->total_pages = SCENE_MEMORY_BYTES / PAGE_BYTES;
    scene->policy = scene->computer->policy;
    scene->next_cycle_s = scene->computer->now_s;
}

void scene_wait(Scene *scene, double seconds)
{
    double end_s = scene->computer->now_s + seconds;

    while (scene->next_cycle_s <= end_s) {
        computer_run_until(scene->computer, scene->next_cycle_s);
        scene->pipeline->clock.model_s = scene->computer->now_s;
        computer_cycle(scene->computer);
        scene->next_cycle_s = scene->computer->now_s + scene->config->cycle_s;
    }
    computer_run_until(scene->computer, end_s);
    scene->pipeline->clock.model_s = scene->computer->now_s;
}

/* ---- Apps ---- */

static char *app_path(guint app)
{
    return g_strdup_printf("/opt/app%u", app);
}

App *scene_app(const Scene *scene, guint app)
{
    g_autofree char *path = app_path(app);

    return catalog_find_app(scene->pipeline->catalog, path);
}

static GArray *app_reads(const Scene *scene, guint app)
{
    g_autofree char *path = app_path(app);
    const File *file = catalog_intern_file(scene->pipeline->catalog, path);
    GArray *reads = extents_new();

    extents_append(reads, number_of_file(file->id), 0, SCENE_APP_BYTES / PAGE_BYTES);
    return reads;
}

guint scene_cached_mib(const Scene *scene, guint app)
{
    g_autoptr(GArray) reads = app_reads(scene, app);
    g_autoptr(GArray) missing = ram_find_missing(scene->computer->ram, reads);

    return (guint)((SCENE_APP_BYTES - reads_file_bytes(missing)) / MIB);
}

guint scene_launch(Scene *scene, guint app, guint flags)
{
    g_autofree char *path = app_path(app);
    g_autoptr(GArray) reads = app_reads(scene, app);
    g_autoptr(Observation) launch = observation_new(scene->pipeline->catalog, DETAIL_READS);
    guint missing_mib = (guint)(SCENE_APP_BYTES / MIB) - scene_cached_mib(scene, app);

    scene->computer->is_awaited = TRUE;
    App *started = pipeline_start(scene->pipeline, path, 0, flags);
    pipeline_exec(scene->pipeline, started, 0, flags, FALSE);
    g_array_unref(computer_use(scene->computer, reads));
    scene->computer->is_awaited = FALSE;
    if (started->footprint.launches == 0) {
        observation_add(launch, path, PRELOAD_USE_READ, 0, SCENE_APP_BYTES, 0);
        pipeline_learn(scene->pipeline, started, launch);
    }
    pipeline_stop(scene->pipeline, started);
    return missing_mib;
}

void scene_learn_apps(Scene *scene, guint count)
{
    for (guint app = 0; app < count; app++)
        scene_launch(scene, app, 0);
    scene_wait(scene, 3 * scene->config->cycle_s);
}

/* ---- Other programs ---- */

static preload_file_id number_of_piece(guint file, guint64 piece)
{
    return number_of_file(FIRST_PIECE + file * PIECES_IN_A_FILE + (guint)piece);
}

guint scene_read(Scene *scene, guint file, guint64 bytes)
{
    guint64 read_bytes = 0;

    for (guint64 piece = 0; piece < bytes / MIB; piece++) {
        g_autoptr(GArray) reads = extents_new();
        extents_append(reads, number_of_piece(file, piece), 0, MIB / PAGE_BYTES);
        if (scene->shows_large_files && bytes > SCENE_MEMORY_BYTES)
            scene->computer->large_read_bytes = bytes - (piece + 1) * MIB;
        g_autoptr(GArray) missing = ram_read(scene->computer->ram, reads, TRUE);
        read_bytes += reads_file_bytes(missing);
        /* The daemon yields the disk meanwhile, so its fetching gets no time. */
        scene->computer->now_s += cost_seconds(&scene->disk->speed, 0, reads_file_bytes(missing)) +
                                  MIB / CACHED_BYTES_PER_S;
        scene_wait(scene, 0);
    }
    return (guint)(read_bytes / MIB);
}

void scene_delete(Scene *scene, guint file)
{
    for (guint piece = 0; piece < PIECES_IN_A_FILE; piece++)
        ram_drop_file(scene->computer->ram, number_of_piece(file, piece));
}

void scene_grow(Scene *scene, guint64 bytes, double bytes_per_s)
{
    Ram *ram = scene->computer->ram;

    ram->program_pages = MIN(ram->program_pages, bytes / PAGE_BYTES);
    while (ram->program_pages < bytes / PAGE_BYTES) {
        ram->program_pages += MIB / PAGE_BYTES;
        ram_run_programs(ram);
        scene_wait(scene, MIB / bytes_per_s);
    }
}

guint scene_held_mib(const Scene *scene)
{
    return (guint)(cache_pages(scene->computer->ram->held) * PAGE_BYTES / MIB);
}

guint scene_fetched_mib(const Scene *scene)
{
    return (guint)(scene->policy->prefetcher->ledger.fetched_bytes / MIB);
}
