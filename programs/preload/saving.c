/* When the daemon loads and saves its state, and what goes into it. */
#include "programs/preload/daemon.h"
#include "state/snapshot.h"
#include "util/log.h"

#define SCORES_SECTION "core:scores"
#define SAVINGS_SECTION "core:savings"
#define SPEEDS_SECTION "core:speeds"
/* After a failed save, the next try comes this many cycles later at most. */
#define RETRY_CYCLES 3
/* A new app is saved after so many of model.window, by when its launch has been learned. */
#define NEW_APP_WINDOWS 3
#define NEW_APP_MAX_DELAY_S 90.0

static gboolean save_new_apps(gpointer data)
{
    Daemon *daemon = data;

    daemon_tick(daemon);
    tracker_preview(daemon->scanners->tracker);
    daemon_save(daemon, NULL, NULL);
    return G_SOURCE_REMOVE;
}

/* A power cut must not cost the user another cold first launch of each app. */
static void save_soon(Daemon *daemon)
{
    double delay_s = MIN(NEW_APP_WINDOWS * daemon->config->window_s, NEW_APP_MAX_DELAY_S);

    if (!daemon->save_source && daemon->config->autosave_s > 0)
        daemon->save_source = g_timeout_add((guint)(delay_s * 1000), save_new_apps, daemon);
}

static void on_event(void *daemon, const struct preload_event *event, uid_t uid)
{
    const App *app = catalog_app(((Daemon *)daemon)->pipeline->catalog, event->app);

    if (event->type == PRELOAD_EVENT_START && app->starts == 1 && app->footprint.launches == 0)
        save_soon(daemon);
}

static void on_learning(void *daemon, const App *app, const ObservedLaunch *launch)
{
    if (launch->kind != LAUNCH_HANDOVER && app->footprint.launches <= (launch->is_late ? 1 : 0))
        save_soon(daemon);
}

void daemon_load(Daemon *daemon)
{
    g_autofree char *name = NULL;
    Section *speeds = NULL;

    daemon->pipeline = pipeline_new(daemon->config);
    daemon->pipeline->clock.wall_s = (double)g_get_real_time() / 1e6;
    store_load(daemon->store, daemon->pipeline);
    g_hash_table_steal_extended(daemon->pipeline->sections, SPEEDS_SECTION, (gpointer *)&name,
                                (gpointer *)&speeds);
    volume_finder_load_speeds(filesystems_finder(daemon->filesystems, daemon->config), speeds);
    pipeline_add_observer(daemon->pipeline,
                          (Observer){.event = on_event, .learning = on_learning, .data = daemon});
    daemon->first_model_s = daemon->saved_s = daemon->pipeline->clock.model_s;
    daemon->first_monotonic_us = g_get_monotonic_time();
}

void daemon_start_scoring(Daemon *daemon)
{
    const Section *scores = g_hash_table_lookup(daemon->pipeline->sections, SCORES_SECTION);
    const Section *savings = g_hash_table_lookup(daemon->pipeline->sections, SAVINGS_SECTION);

    if (savings)
        savings_load(daemon->policy->prefetcher->savings, savings, daemon->pipeline->catalog);
    g_hash_table_remove(daemon->pipeline->sections, SAVINGS_SECTION);
    daemon->scorer = scorer_new(daemon->pipeline);
    if (scores)
        scorer_load(daemon->scorer, scores);
    g_hash_table_remove(daemon->pipeline->sections, SCORES_SECTION);
}

void daemon_save(Daemon *daemon, SavedFunc done, void *data)
{
    Section *scores = scorer_save(daemon->scorer);

    g_clear_handle_id(&daemon->save_source, g_source_remove);
    daemon->saved_changes = daemon->pipeline->changes;
    daemon->saved_s = daemon->pipeline->clock.model_s;
    GHashTable *sections = snapshot_take(daemon->pipeline);
    g_hash_table_insert(sections, g_strdup(SCORES_SECTION), scores);
    g_hash_table_insert(sections, g_strdup(SAVINGS_SECTION),
                        savings_save(daemon->policy->prefetcher->savings));
    g_hash_table_insert(
        sections, g_strdup(SPEEDS_SECTION),
        volume_finder_save_speeds(filesystems_finder(daemon->filesystems, daemon->config)));
    store_save(daemon->store, sections, done, data);
}

void daemon_save_if_due(Daemon *daemon)
{
    const Config *config = daemon->config;
    double since_s = daemon->pipeline->clock.model_s - daemon->saved_s;
    gboolean changed = daemon->pipeline->changes != daemon->saved_changes;

    if (store_will_retry(daemon->store)
            ? since_s >= RETRY_CYCLES * config->cycle_s
            : changed && config->autosave_s > 0 && since_s >= config->autosave_s)
        daemon_save(daemon, NULL, NULL);
}

void daemon_forget_excluded(Daemon *daemon)
{
    if (!pipeline_forget_excluded(daemon->pipeline))
        return;
    log_notice("erased the apps and files that the configuration now excludes");
    daemon_save(daemon, NULL, NULL);
}

GPtrArray *daemon_note_erasure(Daemon *daemon)
{
    GPtrArray *deleted = g_ptr_array_new_with_free_func(g_free);

    policy_drop_plan(daemon->policy);
    holding_settle(daemon->policy->holding);
    store_erase_copies(daemon->store, deleted);
    return deleted;
}
