/* One round of thesis Algorithm 4.1. */
#include "programs/preload/daemon.h"
#include "programs/preload/process.h"

gboolean daemon_sees(const Daemon *daemon, guint ability)
{
    for (guint i = 0; i < daemon->scanners->instances->len; i++) {
        const Instance *scanner = daemon->scanners->instances->pdata[i];
        if (instance_is_on(scanner) && (scanner->abilities & ability))
            return TRUE;
    }
    return FALSE;
}

/* Where execs are heard as they happen, polling adds only exits. Those can wait, since an app that
 * has just ended is still cached. */
static void scan(Daemon *daemon)
{
    Monitor *monitor = &daemon->policy->speculation->monitor;

    if (monitor_is_idle(monitor, daemon->pipeline->changes) &&
        daemon_sees(daemon, PRELOAD_SEES_EXECS) &&
        tracker_open_launches(daemon->scanners->tracker) == 0)
        return;
    scanners_scan(daemon->scanners);
    monitor_note_poll(monitor, daemon->pipeline->changes);
}

/* Returns whether fetching should wait, since it might be of versions that are out of date. */
static gboolean look_for_updates(Daemon *daemon)
{
    if (daemon->policy->prefetcher->paused || !updates_are_due(daemon->updates))
        return FALSE;
    return !policy_find_restraint(daemon->policy) && updates_survey(daemon->updates);
}

gboolean daemon_cycle(gpointer data)
{
    Daemon *daemon = data;
    Pipeline *pipeline = daemon->pipeline;
    const Budget *budget = daemon->policy->prefetcher->budget;

    daemon_tick(daemon);
    policy_begin_cycle(daemon->policy);
    /* Without PSI, pressure is told from rates, which need a look in every cycle. */
    if (!daemon->load.has_psi)
        policy_find_restraint(daemon->policy);
    scan(daemon);

    /* No event comes between these, so that a recording replays to the same scores. */
    pipeline_cycle(pipeline);
    pipeline_predict(pipeline);
    scorer_cycle(daemon->scorer, budget->bytes);
    if (daemon->recorder)
        recorder_cycle(daemon->recorder, budget, daemon->policy->governor.streamed_bytes);

    pipeline_serve_scanners(pipeline);
    if (executors_pending(daemon->executors) == 0 &&
        tracker_open_launches(daemon->scanners->tracker) == 0)
        process_return_memory(&daemon->page_faults);
    if (!look_for_updates(daemon))
        policy_speculate_if_due(daemon->policy);
    daemon_save_if_due(daemon);
    return G_SOURCE_CONTINUE;
}
