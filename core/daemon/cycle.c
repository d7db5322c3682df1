/* One round of thesis Algorithm 4.1. */
#include "daemon/daemon.h"
#include "daemon/process.h"
#include "util/log.h"

gboolean daemon_sees(const Daemon *daemon, guint ability)
{
    for (guint i = 0; i < daemon->scanners->instances->len; i++) {
        const Instance *scanner = daemon->scanners->instances->pdata[i];
        if (instance_is_on(scanner) && (scanner->abilities & ability))
            return TRUE;
    }
    return FALSE;
}

/* Whether fetching would be welcome. That takes a dozen files, so an idle cycle does not ask. */
static void look_at_load(Daemon *daemon)
{
    const Config *config = daemon->config;

    if (daemon->knows_load)
        return;
    daemon->knows_load = TRUE;
    daemon_look_at_cgroup(daemon);

    g_autofree char *before = daemon->restraint;
    daemon->restraint = daemon->prefetcher->budget.input.machine.total_bytes
                            ? load_check(&daemon->load, config, daemon->filesystems,
                                         daemon->pipeline->clock.model_s)
                            : g_strdup_printf("%s/meminfo cannot be read", config->proc_root);
    g_autofree char *installer =
        installers_find(daemon->installers, config, daemon->pipeline->clock.model_s);
    if (!daemon->restraint && installer)
        daemon->restraint = g_strdup_printf("a package manager is running: %s", installer);
    if (daemon->restraint && !before)
        log_info("holding back: %s", daemon->restraint);
    else if (before && !daemon->restraint)
        log_info("speculating again");
    if (daemon->load.lacks_memory)
        daemon_note_memory_pressure(daemon);
}

void daemon_refresh(Daemon *daemon)
{
    if (!daemon->knows_load) {
        daemon_look_at_memory(daemon);
        look_at_load(daemon);
    }
    monitor_wake(&daemon->speculation->monitor);
}

/* Where execs are heard as they happen, polling adds only exits. Those can wait, since an app that
 * has just ended is still cached. */
static void scan(Daemon *daemon)
{
    Monitor *monitor = &daemon->speculation->monitor;

    if (monitor_is_idle(monitor, daemon->pipeline->changes) &&
        daemon_sees(daemon, PRELOAD_SEES_EXECS) &&
        tracker_open_launches(daemon->scanners->tracker) == 0)
        return;
    scanners_scan(daemon->scanners);
    monitor_note_poll(monitor, daemon->pipeline->changes);
}

void daemon_speculate(void *data)
{
    Daemon *daemon = data;

    look_at_load(daemon);
    if (daemon->prefetcher->paused || !daemon->config->dopredict) {
        speculation_stop(daemon->speculation);
    } else if (daemon->restraint) {
        speculation_stop(daemon->speculation);
        speculation_maintain(daemon->speculation);
    } else {
        speculation_fetch(daemon->speculation);
    }
}

void daemon_speculate_if_due(void *data)
{
    Daemon *daemon = data;

    if (daemon->restraint || speculation_is_due(daemon->speculation))
        daemon_speculate(daemon);
}

void daemon_drop_plan(void *data)
{
    Daemon *daemon = data;

    speculation_stop(daemon->speculation);
    speculation_reset(daemon->speculation);
}

void daemon_replan(void *data)
{
    daemon_drop_plan(data);
    daemon_speculate(data);
}

/* Returns whether fetching should wait, since it might be of versions that are out of date. */
static gboolean look_for_updates(Daemon *daemon)
{
    if (daemon->prefetcher->paused || !updates_are_due(daemon->updates))
        return FALSE;
    look_at_load(daemon);
    return !daemon->restraint && updates_survey(daemon->updates);
}

gboolean daemon_cycle(gpointer data)
{
    Daemon *daemon = data;
    Pipeline *pipeline = daemon->pipeline;
    const Budget *budget = &daemon->prefetcher->budget;

    daemon_tick(daemon);
    daemon_look_at_memory(daemon);
    holding_audit(daemon->holding);
    daemon->knows_load = FALSE;
    /* Without PSI, pressure is told from rates, which need a look in every cycle. */
    if (!daemon->load.has_psi)
        look_at_load(daemon);
    scan(daemon);

    /* No event comes between these, so that a recording replays to the same scores. */
    pipeline_cycle(pipeline);
    pipeline_predict(pipeline);
    scorer_cycle(daemon->scorer, budget->bytes);
    if (daemon->recorder)
        recorder_cycle(daemon->recorder, budget, daemon->contention.streamed_bytes);

    pipeline_serve_scanners(pipeline);
    if (executors_pending(daemon->prefetcher->executors) == 0 &&
        tracker_open_launches(daemon->scanners->tracker) == 0)
        process_return_memory(&daemon->page_faults);
    if (!look_for_updates(daemon))
        daemon_speculate_if_due(daemon);
    daemon_save_if_due(daemon);
    return G_SOURCE_CONTINUE;
}
