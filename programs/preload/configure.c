/* Reading the configuration, and putting it into effect at the start and at each reload. */
#include "programs/preload/daemon.h"
#include "programs/preload/process.h"
#include "util/log.h"

Config *daemon_read_config(const Options *options, Loader *loader, char **path, GError **error)
{
    *path = options->config_file ? g_strdup(options->config_file)
                                 : config_find(options->config_directory);
    if (*path && !**path)
        g_clear_pointer(path, g_free);
    return config_load(*path, options->config_file ? 0 : CONFIG_CHECK_TRUST, loader, error);
}

/* Old jobs may still use a fetcher after it is replaced, so these get no clock or catalog. */
static Instance *reuse_or_create(Instance *old, const Config *config, const InstanceConfig *wanted,
                                 GError **error)
{
    if (old && instance_is_current(old, config, wanted))
        return instance_ref(old);
    return instance_new(config, wanted, &(InstanceContext){0}, error);
}

gboolean daemon_apply_config(Daemon *daemon, const Config *config, GError **error)
{
    g_autoptr(Instance) holder = NULL;
    g_autoptr(Instance) fetcher = reuse_or_create(daemon->fetcher, config, config->fetcher, error);

    if (!fetcher)
        return FALSE;
    if (config->holder && config->hold_bytes > 0) {
        holder = reuse_or_create(daemon->holder, config, config->holder, error);
        if (!holder)
            return FALSE;
    }
    g_autoptr(GPtrArray) scanners = scanners_prepare(daemon->scanners, config, error);
    if (!scanners || !pipeline_configure(daemon->pipeline, config, error))
        return FALSE;

    instance_rebind(fetcher, config, config->fetcher);
    g_clear_pointer(&daemon->fetcher, instance_unref);
    daemon->fetcher = g_steal_pointer(&fetcher);
    if (holder)
        instance_rebind(holder, config, config->holder);
    if (holder != daemon->holder || !config->dopredict)
        holding_let_go(daemon->policy->holding);
    g_clear_pointer(&daemon->holder, instance_unref);
    daemon->holder = g_steal_pointer(&holder);
    holdable_note_change(daemon->holdable);
    if (daemon->holder)
        holdable_announce(daemon->holdable, config);
    speculation_reset(daemon->policy->speculation);
    scanners_commit(daemon->scanners, g_steal_pointer(&scanners));
    library_scan(daemon->library, config->profile_folders);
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
    daemon_use_arm(daemon, NULL, NULL);
    if (!log_open(daemon->options->log_file, &problem))
        log_error("%s", problem->message);
    g_clear_error(&problem);
    g_clear_pointer(&daemon->config_problem, g_free);

    g_autoptr(Config) config = daemon_read_config(daemon->options, daemon->loader, &path, &problem);
    gboolean applied = config && daemon_apply_config(daemon, config, &problem);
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
    policy_begin_cycle(daemon->policy);
    holding_release_misplaced_files(daemon->policy->holding);
    holding_settle(daemon->policy->holding);
    monitor_wake(&daemon->policy->speculation->monitor);
    g_free(daemon->config_path);
    daemon->config_path = g_steal_pointer(&path);
    log_notice("reloaded the configuration");
    return TRUE;
}
