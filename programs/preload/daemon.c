/* Starting and stopping. */
#include "programs/preload/daemon.h"

#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "build-config.h"
#include "catalog/kinds.h"
#include "programs/preload/process.h"
#include "util/log.h"

/* A login has pauses, but none as long as this many looks at the CPUs. */
#define CALM_LOOKS 5
#define MOST_START_DELAY_US (10 * G_TIME_SPAN_SECOND)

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

    return updates_start_refusal_search(daemon->updates, name, uid) ||
           updates_start_version_search(daemon->updates, name, uid) ||
           library_start_profile_search(daemon->library, name, uid);
}

static Forecast *find_demand(void *pipeline)
{
    return pipeline_demand(pipeline);
}

static Forecast *find_reply(void *pipeline)
{
    return pipeline_combined_reply(pipeline);
}

static void on_mounts_changed(void *data)
{
    const Daemon *daemon = data;

    holdable_note_change(daemon->holdable);
    holding_release_misplaced_files(daemon->policy->holding);
}

static void on_mounted(void *data, const Mount *mount)
{
    Daemon *daemon = data;

    daemon_note_mount(daemon, mount);
    updates_note_mount(daemon->updates, mount);
}

static void on_event(void *daemon, const struct preload_event *event, uid_t uid)
{
    if (event->type == PRELOAD_EVENT_STOP || event->type == PRELOAD_EVENT_FORGET_APP)
        daemon_end_readers(daemon, event->app);
}

static void start_policy(Daemon *daemon)
{
    Prefetcher *prefetcher =
        prefetcher_new((World){&daemon_clock, &daemon_probe, &daemon_io, daemon}, daemon->pipeline,
                       (ForecastSource){find_demand, find_reply, daemon->pipeline});

    prefetcher->dry_run = daemon->options->dry_run;
    daemon->machine_alarm = reclaim_alarm_new_for_machine(daemon->config);
    daemon->installers = installers_new();
    daemon->holdable = holdable_new(daemon->filesystems);
    daemon->policy = policy_new(prefetcher);
    daemon->inspector = inspector_new(prefetcher);
    pipeline_add_observer(daemon->pipeline,
                          (Observer){.replied = policy_note_event, .data = daemon->policy});
    pipeline_add_observer(daemon->pipeline, (Observer){.event = on_event, .data = daemon});
    filesystems_watch(daemon->filesystems, on_mounts_changed, on_mounted, daemon);
}

/* On a fast disk a boot or a login gains little from us, and our start and our hooks would take its
 * CPU time. So they wait for a calm, unless the first few logins have yet to be learned from. */
static void await_free_cpus(Daemon *daemon)
{
    gint64 until_us = g_get_monotonic_time() + MOST_START_DELAY_US;
    DiskSpeed speed = daemon_probe.find_speed(daemon, "/usr", TRUE);
    gboolean knows_logins = FALSE;
    sigset_t signals;

    CATALOG_FOREACH_APP (daemon->pipeline->catalog, app)
        knows_logins |= app->first_launches >= LAUNCHES_TO_JUDGE;
    if (!knows_logins || !cost_is_slight(&speed) || daemon->config->cpu_load_percent >= 100)
        return;
    log_info("waiting for the CPUs to be calm");
    for (int calm = 0; calm < CALM_LOOKS && g_get_monotonic_time() < until_us &&
                       sigpending(&signals) == 0 && sigisemptyset(&signals);) {
        g_usleep(CPU_LOAD_INTERVAL_US);
        calm = cpu_load_is_high(&daemon->cpu_load, daemon->config) ? 0 : calm + 1;
    }
}

gboolean daemon_start(Daemon *daemon, GError **error)
{
    const Options *options = daemon->options;

    if (!(daemon->store = store_open(options->state_file, error)) ||
        !daemon_listen(daemon, error) || !(daemon->executors = executors_new(error)))
        return FALSE;
    process_lower_priority(options->nice);

    daemon->filesystems = filesystems_new(daemon->config->proc_root);
    cpu_load_is_high(&daemon->cpu_load, daemon->config);
    daemon_load(daemon);
    await_free_cpus(daemon);
    if (!executors_start(daemon->executors, error))
        return FALSE;
    start_policy(daemon);
    daemon->scanners = scanners_new(daemon->pipeline, daemon->filesystems, daemon_tick, daemon);
    daemon->updates = updates_new(
        daemon->policy->prefetcher, daemon->executors, daemon->filesystems, daemon->scanners,
        &(UpdateListener){policy_drop_plan, policy_speculate_if_due, daemon->policy});
    daemon->library = library_new(daemon->scanners, daemon->updates, policy_replan, daemon->policy);
    daemon->namer = namer_new(daemon->scanners, daemon->executors);
    daemon->choice_watch = choice_watch_new(daemon->policy, daemon->executors, daemon->filesystems,
                                            daemon_tick, daemon);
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
    daemon_use_arm(daemon, NULL, NULL);
    daemon_end_readers(daemon, 0);
    if (daemon->updates)
        updates_stop(daemon->updates);
    if (daemon->policy) {
        daemon->policy->prefetcher->paused = TRUE;
        holding_let_go(daemon->policy->holding);
        holding_settle(daemon->policy->holding);
    }
    if (daemon->scorer) {
        daemon_tick(daemon);
        tracker_finish(daemon->scanners->tracker);
        daemon_save(daemon, NULL, NULL);
        store_flush(daemon->store);
        saved = !store_will_retry(daemon->store);
    }

    gboolean idle = !daemon->executors || executors_stop(daemon->executors);
    g_clear_handle_id(&daemon->wake_source, g_source_remove);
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
    g_clear_pointer(&daemon->namer, namer_free);
    g_clear_pointer(&daemon->choice_watch, choice_watch_free);
    g_clear_pointer(&daemon->installers, installers_free);
    g_clear_pointer(&daemon->inspector, inspector_free);
    g_clear_pointer(&daemon->policy, policy_free);
    g_clear_pointer(&daemon->alarm, reclaim_alarm_free);
    g_clear_pointer(&daemon->machine_alarm, reclaim_alarm_free);
    g_clear_pointer(&daemon->holdable, holdable_free);
    g_clear_pointer(&daemon->channel, channel_free);
    g_clear_pointer(&daemon->holder, instance_unref);
    g_clear_pointer(&daemon->fetcher, instance_unref);
    g_clear_pointer(&daemon->executors, executors_free);
    g_clear_pointer(&daemon->scorer, scorer_free);
    g_clear_pointer(&daemon->pipeline, pipeline_free);
    g_clear_pointer(&daemon->filesystems, filesystems_free);
    g_clear_pointer(&daemon->config, config_free);
    g_free(daemon->config_path);
    g_free(daemon->config_problem);
    return saved;
}
