/* One round of thesis Algorithm 4.1. */
#include "daemon/daemon.h"
#include "machine/memory.h"
#include "util/log.h"

/* Cached names can go, and forecasts drift, with no sign in the size of the page cache. */
#define MAX_STILL_CYCLES 16
#define MAX_UNSCANNED_CYCLES 3

static void look_at_machine(Daemon *daemon)
{
    const Config *config = daemon->config;
    Dispatcher *dispatcher = daemon->dispatcher;
    BudgetInput input = {
        .machine = memory_read_machine(config->proc_root),
        .own_bytes = dispatcher->ledger.waiting_bytes,
        .backoff = budget_next_backoff(&dispatcher->budget,
                                       daemon_ledger(daemon)->wasted_bytes - daemon->wasted_bytes),
    };

    input.cgroup =
        memory_read_cgroup(config->proc_root, config->sys_root, input.machine.total_bytes);
    dispatcher->budget = budget_compute(config, &input);
    daemon->wasted_bytes = daemon_ledger(daemon)->wasted_bytes;
    daemon->still_cycles = 0;

    g_autofree char *before = daemon->hold;
    daemon->hold = input.machine.total_bytes
                       ? load_check(&daemon->load, config, daemon->pipeline->clock.model_s)
                       : g_strdup_printf("%s/meminfo cannot be read", config->proc_root);
    if (daemon->hold && !before)
        log_info("holding back: %s", daemon->hold);
    else if (before && !daemon->hold)
        log_info("speculating again");
}

void daemon_refresh(Daemon *daemon)
{
    if (daemon->still_cycles > 0)
        look_at_machine(daemon);
    daemon->unscanned_cycles = MAX_UNSCANNED_CYCLES;
    daemon->dispatcher->satisfied = FALSE;
}

/* The whole plan was cached, and since then no app has come or gone, nor a page of the cache. So
 * there is nothing to fetch, and no need to ask whether fetching would be welcome. Without PSI,
 * pressure is told from rates, which need a look in every cycle. */
static gboolean is_still(const Daemon *daemon)
{
    const Dispatcher *dispatcher = daemon->dispatcher;

    if (!dispatcher->satisfied || daemon->pipeline->changes != daemon->planned_changes ||
        !daemon->load.has_psi || daemon->still_cycles >= MAX_STILL_CYCLES)
        return FALSE;
    if (dispatcher->planned_bytes == 0)
        return dispatcher->budget.bytes > 0;
    return memory_read_machine(daemon->config->proc_root).cached_bytes ==
           dispatcher->budget.input.machine.cached_bytes;
}

/* Where execs are heard as they happen, polling adds only exits. Those can wait, since an app that
 * has just ended is still cached. */
static void scan(Daemon *daemon)
{
    if (daemon->pipeline->changes == daemon->scanned_changes && daemon_sees_execs(daemon) &&
        tracker_open_launches(daemon->scanners->tracker) == 0 &&
        daemon->unscanned_cycles++ < MAX_UNSCANNED_CYCLES)
        return;
    daemon->scanned_changes = daemon->pipeline->changes;
    daemon->unscanned_cycles = 0;
    scanners_scan(daemon->scanners);
}

static void speculate(Daemon *daemon)
{
    daemon->planned_changes = daemon->pipeline->changes;
    if (daemon->hold || daemon->dispatcher->paused || !daemon->config->dopredict)
        dispatcher_hold(daemon->dispatcher);
    else
        dispatcher_speculate(daemon->dispatcher, daemon->load.reclaims);
}

gboolean daemon_cycle(gpointer data)
{
    Daemon *daemon = data;
    Pipeline *pipeline = daemon->pipeline;
    const Budget *budget = &daemon->dispatcher->budget;

    daemon_tick(daemon);
    if (is_still(daemon))
        daemon->still_cycles++;
    else
        look_at_machine(daemon);
    scan(daemon);

    /* No event comes between these, so that a recording replays to the same scores. */
    pipeline_cycle(pipeline);
    pipeline_predict(pipeline);
    scorer_cycle(daemon->scorer, budget->bytes);
    if (daemon->recorder)
        recorder_cycle(daemon->recorder, budget->bytes);

    pipeline_attend(pipeline);
    if (daemon->still_cycles == 0)
        speculate(daemon);
    daemon_save_if_due(daemon);
    return G_SOURCE_CONTINUE;
}
