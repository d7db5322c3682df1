/* When the daemon loads and saves its state, and what goes into it. */
#include "daemon/daemon.h"
#include "state/snapshot.h"

#define SCORES_SECTION "core:scores"
/* After a failed save, the next try comes this many cycles later at most. */
#define RETRY_CYCLES 3

void daemon_load(Daemon *daemon)
{
    daemon->pipeline = pipeline_new(daemon->config);
    daemon->pipeline->clock.wall_s = (double)g_get_real_time() / 1e6;
    store_load(daemon->store, daemon->pipeline);
    daemon->first_model_s = daemon->saved_s = daemon->pipeline->clock.model_s;
    daemon->first_monotonic_us = g_get_monotonic_time();
}

void daemon_start_scoring(Daemon *daemon)
{
    const Section *scores = g_hash_table_lookup(daemon->pipeline->sections, SCORES_SECTION);

    daemon->scorer = scorer_new(daemon->pipeline);
    if (scores)
        scorer_load(daemon->scorer, scores);
    g_hash_table_remove(daemon->pipeline->sections, SCORES_SECTION);
}

void daemon_save(Daemon *daemon, SavedFunc done, void *data)
{
    Section *scores = scorer_save(daemon->scorer);

    daemon->saved_changes = daemon->pipeline->changes;
    daemon->saved_s = daemon->pipeline->clock.model_s;
    GHashTable *sections = snapshot_take(daemon->pipeline);
    g_hash_table_insert(sections, g_strdup(SCORES_SECTION), scores);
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

void daemon_forget(Daemon *daemon, App *app, SavedFunc done, void *data)
{
    if (app) {
        pipeline_forget_app(daemon->pipeline, app);
    } else {
        tracker_finish(daemon->scanners->tracker);
        pipeline_forget_all(daemon->pipeline);
        tracker_forget_names(daemon->scanners->tracker);
    }
    store_erase_copies(daemon->store);
    daemon_save(daemon, done, data);
}
