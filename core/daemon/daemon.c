#include "daemon/daemon.h"

#include <stdlib.h>
#include <unistd.h>

#include "build-config.h"
#include "daemon/process.h"
#include "util/log.h"

/* ---- Configuration ---- */

Config *daemon_read_config(const Options *options, Loader *loader, char **path, GError **error)
{
    *path = options->config_file ? g_strdup(options->config_file)
                                 : config_find(options->config_directory);
    if (*path && !**path)
        g_clear_pointer(path, g_free);
    return config_load(*path, options->config_file ? 0 : CONFIG_CHECK_TRUST, loader, error);
}

/* Makes `config` the one that everything runs by, or else changes nothing. */
static gboolean apply_config(Daemon *daemon, const Config *config, GError **error)
{
    Instance *old = daemon->prefetcher->fetcher;
    /* Old jobs may still be using a fetcher after it is replaced, so it gets no clock or catalog.
     */
    g_autoptr(Instance) fetcher =
        old && instance_is_current(old, config, config->fetcher)
            ? instance_ref(old)
            : instance_new(config, config->fetcher, &(InstanceContext){0}, error);
    if (!fetcher)
        return FALSE;
    g_autoptr(GPtrArray) scanners = scanners_prepare(daemon->scanners, config, error);
    if (!scanners || !pipeline_configure(daemon->pipeline, config, error))
        return FALSE;

    instance_rebind(fetcher, config, config->fetcher);
    prefetcher_set_fetcher(daemon->prefetcher, fetcher);
    speculation_reset(daemon->speculation);
    scanners_commit(daemon->scanners, g_steal_pointer(&scanners));
    if (!daemon->cycle_source || config->cycle_s != daemon->config->cycle_s) {
        g_clear_handle_id(&daemon->cycle_source, g_source_remove);
        daemon->cycle_source = g_timeout_add((guint)(config->cycle_s * 1000), daemon_cycle, daemon);
    }
    return TRUE;
}

gboolean daemon_reload(Daemon *daemon, GError **error)
{
    g_autoptr(GError) problem = NULL;
    g_autofree char *path = NULL;

    process_notify("RELOADING=1");
    if (!log_open(daemon->options->log_file, &problem))
        log_error("%s", problem->message);
    g_clear_error(&problem);
    g_clear_pointer(&daemon->config_problem, g_free);

    g_autoptr(Config) config = daemon_read_config(daemon->options, daemon->loader, &path, &problem);
    gboolean applied = config && apply_config(daemon, config, &problem);
    process_notify("READY=1");
    if (!applied) {
        g_auto(GStrv) lines = g_strsplit(problem->message, "\n", 2);
        daemon->config_problem = g_strdup(lines[0]);
        log_error("reload failed, so the old configuration stays: %s", lines[0]);
        if (lines[0] && lines[1] && log_enabled(PRELOAD_LOG_ERROR))
            log_dump(lines[1]);
        g_propagate_error(error, g_steal_pointer(&problem));
        return FALSE;
    }
    config_free(daemon->config);
    daemon->config = g_steal_pointer(&config);
    daemon_forget_excluded(daemon);
    daemon_refresh(daemon);
    g_free(daemon->config_path);
    daemon->config_path = g_steal_pointer(&path);
    log_notice("reloaded the configuration");
    return TRUE;
}

/* ---- Starting and stopping ---- */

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
    daemon->speculation = speculation_new(daemon->prefetcher, daemon_speculate, daemon);
    daemon->scanners = scanners_new(daemon->pipeline, daemon->filesystems, daemon_tick, daemon);
    if (!apply_config(daemon, daemon->config, error))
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
    g_clear_handle_id(&daemon->trial_source, g_source_remove);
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
    g_clear_pointer(&daemon->scanners, scanners_free);
    if (!idle) {
        log_warning("exiting with a read that hangs");
        _exit(saved ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    g_clear_pointer(&daemon->speculation, speculation_free);
    g_clear_pointer(&daemon->launches, launches_free);
    g_clear_pointer(&daemon->prefetcher, prefetcher_free);
    g_clear_pointer(&daemon->scorer, scorer_free);
    g_clear_pointer(&daemon->pipeline, pipeline_free);
    g_clear_pointer(&daemon->filesystems, filesystems_free);
    g_clear_pointer(&daemon->config, config_free);
    g_free(daemon->config_path);
    g_free(daemon->config_problem);
    g_free(daemon->hold);
    return saved;
}
