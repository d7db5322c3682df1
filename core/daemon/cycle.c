/* One round of thesis Algorithm 4.1. */
#include "daemon/daemon.h"
#include "machine/memory.h"
#include "util/log.h"

/* Cached names can go, and forecasts drift, with no sign in the size of the page cache. */
#define MAX_STILL_CYCLES 16

static void look_at_machine(Daemon *daemon, Memory machine)
{
    const Config *config = daemon->config;
    Dispatcher *dispatcher = daemon->dispatcher;
    BudgetInput input = {
        .machine = machine,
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
        look_at_machine(daemon, memory_read_machine(daemon->config->proc_root));
    daemon->dispatcher->satisfied = FALSE;
}

/* The whole plan was cached, and since then no app has come or gone, nor a page of the cache. So
 * there is nothing to fetch, and no need to ask whether fetching would be welcome. Without PSI,
 * pressure is told from rates, which need a look in every cycle. */
static gboolean is_still(const Daemon *daemon, const Memory *machine)
{
    const Dispatcher *dispatcher = daemon->dispatcher;

    return dispatcher->satisfied && daemon->pipeline->changes == daemon->planned_changes &&
           machine->cached_bytes == dispatcher->budget.input.machine.cached_bytes &&
           daemon->load.has_psi && daemon->still_cycles < MAX_STILL_CYCLES;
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
    Memory machine = memory_read_machine(daemon->config->proc_root);

    daemon_tick(daemon);
    if (is_still(daemon, &machine))
        daemon->still_cycles++;
    else
        look_at_machine(daemon, machine);
    scanners_scan(daemon->scanners);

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
