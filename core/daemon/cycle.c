/* One round of thesis Algorithm 4.1. */
#include "daemon/daemon.h"
#include "daemon/process.h"
#include "machine/memory.h"
#include "util/log.h"

gboolean daemon_sees_execs(const Daemon *daemon)
{
    for (guint i = 0; i < daemon->scanners->instances->len; i++) {
        const Instance *scanner = daemon->scanners->instances->pdata[i];
        if (instance_is_on(scanner) && (scanner->abilities & PRELOAD_SEES_EXECS))
            return TRUE;
    }
    return FALSE;
}

static void look_at_memory(Daemon *daemon)
{
    Prefetcher *prefetcher = daemon->prefetcher;
    guint64 wasted_bytes = daemon_ledger(daemon)->wasted_bytes;
    BudgetInput input = {
        .machine = memory_read_machine(daemon->config->proc_root),
        .cgroup = prefetcher->budget.input.cgroup,
        .own_bytes = prefetcher->ledger.waiting_bytes,
        .backoff = budget_next_backoff(&prefetcher->budget, wasted_bytes - daemon->wasted_bytes),
    };

    prefetcher->budget = budget_compute(daemon->config, &input);
    daemon->wasted_bytes = wasted_bytes;
    daemon->knows_load = FALSE;
}

/* Whether fetching would be welcome. That takes a dozen files, so an idle cycle does not ask. */
static void look_at_load(Daemon *daemon)
{
    const Config *config = daemon->config;
    BudgetInput input = daemon->prefetcher->budget.input;

    if (daemon->knows_load)
        return;
    daemon->knows_load = TRUE;
    input.cgroup =
        memory_read_cgroup(config->proc_root, config->sys_root, input.machine.total_bytes);
    daemon->prefetcher->budget = budget_compute(config, &input);

    g_autofree char *before = daemon->restraint;
    daemon->restraint = input.machine.total_bytes
                       ? load_check(&daemon->load, config, daemon->filesystems,
                                    daemon->pipeline->clock.model_s)
                       : g_strdup_printf("%s/meminfo cannot be read", config->proc_root);
    if (daemon->restraint && !before)
        log_info("holding back: %s", daemon->restraint);
    else if (before && !daemon->restraint)
        log_info("speculating again");
}

void daemon_refresh(Daemon *daemon)
{
    if (!daemon->knows_load) {
        look_at_memory(daemon);
        look_at_load(daemon);
    }
    monitor_wake(&daemon->speculation->monitor);
}

/* Where execs are heard as they happen, polling adds only exits. Those can wait, since an app that
 * has just ended is still cached. */
static void scan(Daemon *daemon)
{
    Monitor *monitor = &daemon->speculation->monitor;

    if (monitor_is_idle(monitor, daemon->pipeline->changes) && daemon_sees_execs(daemon) &&
        tracker_open_launches(daemon->scanners->tracker) == 0)
        return;
    scanners_scan(daemon->scanners);
    monitor_note_poll(monitor, daemon->pipeline->changes);
}

void daemon_speculate(void *data)
{
    Daemon *daemon = data;

    look_at_load(daemon);
    if (daemon->restraint || daemon->prefetcher->paused || !daemon->config->dopredict)
        speculation_stop(daemon->speculation);
    else
        speculation_fetch(daemon->speculation, daemon->load.reclaims);
}

gboolean daemon_cycle(gpointer data)
{
    Daemon *daemon = data;
    Pipeline *pipeline = daemon->pipeline;
    const Budget *budget = &daemon->prefetcher->budget;

    daemon_tick(daemon);
    look_at_memory(daemon);
    /* Without PSI, pressure is told from rates, which need a look in every cycle. */
    if (!daemon->load.has_psi)
        look_at_load(daemon);
    scan(daemon);

    /* No event comes between these, so that a recording replays to the same scores. */
    pipeline_cycle(pipeline);
    pipeline_predict(pipeline);
    scorer_cycle(daemon->scorer, budget->bytes);
    if (daemon->recorder)
        recorder_cycle(daemon->recorder, budget->bytes);

    pipeline_serve_scanners(pipeline);
    if (executors_pending(daemon->prefetcher->executors) == 0 &&
        tracker_open_launches(daemon->scanners->tracker) == 0)
        process_return_memory(&daemon->page_faults);
    if (daemon->restraint || speculation_is_due(daemon->speculation))
        daemon_speculate(daemon);
    daemon_save_if_due(daemon);
    return G_SOURCE_CONTINUE;
}
