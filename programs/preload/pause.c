/* Stops fetching on request: `preloadctl pause`, and the trials of `preloadctl measure`. */
#include "programs/preload/daemon.h"
#include "util/log.h"

/* Longer than any one launch that is worth timing. */
#define TRIAL_LEASE_S 300

const char *daemon_restraint(const Daemon *daemon)
{
    if (daemon->paused)
        return "paused by preloadctl";
    if (daemon->trial_source)
        return "preloadctl measure is running";
    if (!daemon->config->dopredict)
        return "system.dopredict is off";
    if (daemon->policy->restraint)
        return daemon->policy->restraint;
    return daemon->policy->speculation->disk_problem;
}

static void tell_prefetcher(Daemon *daemon)
{
    daemon->policy->prefetcher->paused = daemon->paused || daemon->trial_source;
    daemon->policy->prefetcher->is_in_trial = daemon->trial_source != 0;
    daemon->policy->prefetcher->trial_fetches_at_exec = FALSE;
    if (daemon->policy->prefetcher->paused) {
        daemon_end_readers(daemon, 0);
        speculation_stop(daemon->policy->speculation);
        holding_let_go(daemon->policy->holding);
        /* Once the reply has come, no file of ours may keep a filesystem busy. */
        executors_wait(daemon->executors);
        holding_settle(daemon->policy->holding);
    }
}

static gboolean end_pause(gpointer daemon)
{
    daemon_pause(daemon, FALSE, 0);
    return G_SOURCE_REMOVE;
}

void daemon_pause(Daemon *daemon, gboolean paused, double seconds)
{
    g_clear_handle_id(&daemon->pause_source, g_source_remove);
    if (seconds > 0)
        daemon->pause_source =
            g_timeout_add((guint)MIN(seconds * 1000, G_MAXUINT), end_pause, daemon);
    if (paused != daemon->paused)
        log_notice("fetching is %s", paused ? "paused" : "resumed");
    daemon->paused = paused;
    tell_prefetcher(daemon);
}

static gboolean abandon_trial(gpointer daemon)
{
    log_notice("preloadctl measure has gone quiet, so fetching goes on");
    daemon_end_trial(daemon, NULL);
    return G_SOURCE_REMOVE;
}

gboolean daemon_begin_trial(Daemon *daemon, const char *arm, gboolean fetches_at_exec,
                            GError **error)
{
    if (daemon->trial_source)
        g_source_remove(daemon->trial_source);
    else
        daemon->before_trial = daemon->policy->prefetcher->ledger;
    daemon->trial_source = g_timeout_add_seconds(TRIAL_LEASE_S, abandon_trial, daemon);
    tell_prefetcher(daemon);
    daemon->policy->prefetcher->trial_fetches_at_exec = fetches_at_exec;
    return daemon_use_arm(daemon, arm, error);
}

void daemon_end_trial(Daemon *daemon, const App *app)
{
    Ledger *ledger = &daemon->policy->prefetcher->ledger;

    if (!daemon->trial_source)
        return;
    daemon_use_arm(daemon, NULL, NULL);
    /* Or its next launch would count as our hit. */
    if (app)
        ledger_claim(ledger, app_next_footprint(app), daemon->config->confidence);
    /* This one is a sum over the files' accounts, and not a history. */
    daemon->before_trial.waiting_bytes = ledger->waiting_bytes;
    *ledger = daemon->before_trial;
    g_clear_handle_id(&daemon->trial_source, g_source_remove);
    tell_prefetcher(daemon);
}

const Ledger *daemon_ledger(const Daemon *daemon)
{
    if (daemon->trial_source)
        return &daemon->before_trial;
    return &daemon->policy->prefetcher->ledger;
}
