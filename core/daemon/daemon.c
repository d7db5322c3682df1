/* Starting and stopping. */
#include "daemon/daemon.h"

#include <stdlib.h>
#include <unistd.h>

#include "build-config.h"
#include "daemon/process.h"
#include "util/log.h"

static void announce(const Daemon *daemon)
{
    guint apps = catalog_app_count(daemon->pipeline->catalog);
    const char *state = store_path(daemon->store);

    log_notice("preload " PRELOAD_VERSION " started as pid %d, knowing %u app%s%s", getpid(), apps,
               apps == 1 ? "" : "s", daemon->options->dry_run ? "; this is a dry run" : "");
    log_info("configuration %s, state %s, socket %s",
             daemon->config_path ? daemon->config_path : "none", state ? state : "none",
             daemon->server ? daemon->options->socket : "none");
}

/* What was learned here of an earlier version is worth more than a profile. */
static gboolean on_unknown_program(void *data, const char *name, uid_t uid)
{
    Daemon *daemon = data;

    return updates_start_version_search(daemon->updates, name, uid) ||
           library_start_profile_search(daemon->library, name, uid);
}

gboolean daemon_start(Daemon *daemon, GError **error)
{
    const Options *options = daemon->options;

    if (!(daemon->store = store_open(options->state_file, error)) ||
        !daemon_listen(daemon, error) || !(daemon->prefetcher = prefetcher_new(error)))
        return FALSE;
    process_lower_priority(options->nice);

    daemon_load(daemon);
    daemon->filesystems = filesystems_new(daemon->config->proc_root);
    if (!prefetcher_start(daemon->prefetcher, daemon->pipeline, daemon->filesystems,
                          options->dry_run, error))
        return FALSE;
    daemon->launches = launches_new(daemon->prefetcher);
    daemon->readers = readers_new();
    daemon->holding =
        holding_new(daemon->prefetcher, daemon->filesystems, daemon_watch_memory, daemon);
    daemon->speculation =
        speculation_new(daemon->prefetcher, daemon->holding, daemon_speculate, daemon);
    pipeline_add_observer(daemon->pipeline,
                          (Observer){.event = daemon_note_launch, .data = daemon});
    daemon->scanners = scanners_new(daemon->pipeline, daemon->filesystems, daemon_tick, daemon);
    daemon->installers = installers_new();
    daemon->updates =
        updates_new(daemon->prefetcher, daemon->filesystems, daemon->scanners,
                    &(UpdateListener){daemon_drop_plan, daemon_speculate_if_due, daemon});
    daemon->library = library_new(daemon->scanners, daemon->updates, daemon_replan, daemon);
    daemon->scanners->on_unknown_program = on_unknown_program;
    daemon->scanners->unknown_program_data = daemon;
    if (!daemon_apply_config(daemon, daemon->config, error))
        return FALSE;
    if (options->record_file &&
        !(daemon->recorder = recorder_new(daemon->pipeline, options->record_file,
                                          daemon->config->record_bytes, error)))
        return FALSE;
    daemon_start_scoring(daemon);
    daemon_forget_excluded(daemon);

    announce(daemon);
    daemon_cycle(daemon);
    return TRUE;
}

gboolean daemon_stop(Daemon *daemon)
{
    gboolean saved = TRUE;

    g_clear_handle_id(&daemon->cycle_source, g_source_remove);
    g_clear_handle_id(&daemon->pause_source, g_source_remove);
    g_clear_handle_id(&daemon->trial_source, g_source_remove);
    g_clear_handle_id(&daemon->watch_source, g_source_remove);
    if (daemon->updates)
        updates_stop(daemon->updates);
    if (daemon->holding) {
        holding_let_go(daemon->holding, FALSE);
        holding_suspend(daemon->holding, TRUE);
        holding_settle(daemon->holding);
    }
    if (daemon->scorer) {
        daemon_tick(daemon);
        tracker_finish(daemon->scanners->tracker);
        daemon_save(daemon, NULL, NULL);
        store_flush(daemon->store);
        saved = !store_will_retry(daemon->store);
    }

    gboolean idle = !daemon->prefetcher || executors_stop(daemon->prefetcher->executors);
    g_clear_pointer(&daemon->recorder, recorder_free);
    g_clear_pointer(&daemon->store, store_free);
    g_clear_pointer(&daemon->server, server_free);
    g_clear_pointer(&daemon->library, library_free);
    g_clear_pointer(&daemon->scanners, scanners_free);
    if (!idle) {
        log_warning("exiting with a read that hangs");
        _exit(saved ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    g_clear_pointer(&daemon->updates, updates_free);
    g_clear_pointer(&daemon->installers, installers_free);
    g_clear_pointer(&daemon->speculation, speculation_free);
    g_clear_pointer(&daemon->holding, holding_free);
    g_clear_pointer(&daemon->alarm, reclaim_alarm_free);
    g_clear_pointer(&daemon->readers, readers_free);
    g_clear_pointer(&daemon->launches, launches_free);
    g_clear_pointer(&daemon->prefetcher, prefetcher_free);
    g_clear_pointer(&daemon->scorer, scorer_free);
    g_clear_pointer(&daemon->pipeline, pipeline_free);
    g_clear_pointer(&daemon->filesystems, filesystems_free);
    g_clear_pointer(&daemon->config, config_free);
    g_free(daemon->config_path);
    g_free(daemon->config_problem);
    g_free(daemon->restraint);
    return saved;
}
