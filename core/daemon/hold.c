/* Holding fetching back on request: `preloadctl pause`, and the trials of `preloadctl measure`. */
#include "daemon/daemon.h"
#include "util/log.h"

/* Longer than any one launch that is worth timing. */
#define TRIAL_LEASE_S 300

const char *daemon_holding(const Daemon *daemon)
{
    if (daemon->paused)
        return "paused by preloadctl";
    if (daemon->trial_source)
        return "preloadctl measure is running";
    if (!daemon->config->dopredict)
        return "system.dopredict is off";
    return daemon->hold ? daemon->hold : daemon->dispatcher->disk_hold;
}

static void tell_dispatcher(const Daemon *daemon)
{
    daemon->dispatcher->paused = daemon->paused || daemon->trial_source;
    if (daemon->dispatcher->paused)
        dispatcher_hold(daemon->dispatcher);
}

void daemon_pause(Daemon *daemon, gboolean paused)
{
    if (paused != daemon->paused)
        log_notice("fetching is %s", paused ? "paused" : "resumed");
    daemon->paused = paused;
    tell_dispatcher(daemon);
}

static gboolean abandon_trial(gpointer daemon)
{
    log_notice("preloadctl measure has gone quiet, so fetching goes on");
    daemon_end_trial(daemon, NULL);
    return G_SOURCE_REMOVE;
}

void daemon_begin_trial(Daemon *daemon)
{
    if (daemon->trial_source)
        g_source_remove(daemon->trial_source);
    else
        daemon->before_trial = daemon->dispatcher->ledger;
    daemon->trial_source = g_timeout_add_seconds(TRIAL_LEASE_S, abandon_trial, daemon);
    tell_dispatcher(daemon);
}

void daemon_end_trial(Daemon *daemon, const App *app)
{
    Ledger *ledger = &daemon->dispatcher->ledger;

    if (!daemon->trial_source)
        return;
    /* Or its next launch would count as our hit. */
    if (app)
        ledger_claim(ledger, daemon->pipeline, app);
    /* This one is a sum over the catalog's files, and not a history. */
    daemon->before_trial.waiting_bytes = ledger->waiting_bytes;
    *ledger = daemon->before_trial;
    g_clear_handle_id(&daemon->trial_source, g_source_remove);
    tell_dispatcher(daemon);
}

const Ledger *daemon_ledger(const Daemon *daemon)
{
    return daemon->trial_source ? &daemon->before_trial : &daemon->dispatcher->ledger;
}
