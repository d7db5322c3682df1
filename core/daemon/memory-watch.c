/* Watches memory: once a cycle for the budget, and while pages are held, as often as it takes to
 * keep them through a stream and to let go of them in time. */
#include <sys/resource.h>

#include "daemon/daemon.h"
#include "machine/memory.h"
#include "util/log.h"

/* The budget moves a little at every look, which is no reason to release a file. */
#define HOLD_SLACK_DIVISOR 16
/* An app that starts more often than this is part of a working set, as a compiler in a build is. */
#define EXCUSE_INTERVAL_S 60.0
/* A launch also takes memory of its own, and reads around what it needs. */
#define LAUNCH_ROOM_FACTOR 2
/* Pressure stall figures are averages over this long. */
#define PRESSURE_MEMORY_S 10.0
#define FALSE_ALARM_REST_MS 50

static guint64 own_read_bytes(void)
{
    struct rusage usage;

    return getrusage(RUSAGE_SELF, &usage) == 0 ? (guint64)usage.ru_inblock * 512 : 0;
}

static void give_way(Daemon *daemon, const char *cause)
{
    Prefetcher *prefetcher = daemon->prefetcher;
    BudgetInput input = prefetcher->budget.input;

    if (holding_is_active(daemon->holding))
        log_info("letting go of memory: %s", cause);
    contention_begin_rest(&daemon->contention, daemon->pipeline->clock.model_s);
    holding_suspend(daemon->holding, TRUE);
    speculation_stop(daemon->speculation);
    input.backoff = BUDGET_LEAST_BACKOFF;
    prefetcher->budget = budget_compute(daemon->config, &input);
}

static void follow_reclaim(Daemon *daemon)
{
    const Budget *budget = &daemon->prefetcher->budget;
    Contention *contention = &daemon->contention;
    MemoryLook look = {daemon->pipeline->clock.model_s,
                       memory_read_counters(daemon->config->proc_root), budget->input,
                       own_read_bytes(), readers_take_bytes(daemon->readers)};
    /* A program's first use of its files is not yet a reason to let go, so the formula's share of
     * the active cache has no say here. Refaults tell whether it needs the room. */
    guint64 room_bytes = MIN(budget->launch_bytes, daemon->config->hold_bytes);

    RoomVerdict verdict = contention_look(contention, &look);
    if (verdict == ROOM_MAY_BE_LACKING &&
        readers_search(daemon->readers, daemon->config->proc_root,
                       budget_scarcest(&budget->input)->available_bytes))
        verdict = ROOM_IS_ENOUGH;
    if (verdict != ROOM_IS_ENOUGH)
        give_way(daemon, "a working set needs the room");
    holding_trim(daemon->holding, MIN(room_bytes + room_bytes / HOLD_SLACK_DIVISOR,
                                      contention_room_ahead(contention)));
    if (contention_wants_touch(contention))
        holding_touch(daemon->holding);
    daemon->speculation->eviction =
        (Eviction){look.counters.names_scanned, contention_is_streaming(contention)};
}

/* The cgroup takes a dozen files, so it is read only if it had a limit, or if that is asked for. */
static void update_budget(Daemon *daemon, gboolean reads_cgroup)
{
    const Config *config = daemon->config;
    Prefetcher *prefetcher = daemon->prefetcher;
    BudgetInput input = prefetcher->budget.input;

    input.machine = memory_read_machine(config->proc_root);
    if (reads_cgroup || input.cgroup.total_bytes > 0)
        input.cgroup =
            memory_read_cgroup(config->proc_root, config->sys_root, input.machine.total_bytes);
    input.own_bytes = prefetcher->ledger.waiting_bytes;
    input.held_bytes = holding_bytes(daemon->holding);
    prefetcher->budget = budget_compute(config, &input);
}

static void look_between_cycles(void *data)
{
    Daemon *daemon = data;

    daemon_tick(daemon);
    update_budget(daemon, FALSE);
    follow_reclaim(daemon);
    daemon_watch_memory(daemon);
}

static gboolean on_timer(gpointer data)
{
    ((Daemon *)data)->watch_source = 0;
    look_between_cycles(data);
    return G_SOURCE_REMOVE;
}

/* A look that finds no reclaim after all must not lead straight to the next. */
static void on_alarm(void *data)
{
    Daemon *daemon = data;

    look_between_cycles(daemon);
    if (!daemon->alarm || !holding_is_active(daemon->holding) ||
        !contention_is_quiet(&daemon->contention))
        return;
    reclaim_alarm_set(daemon->alarm, NULL, NULL);
    g_clear_handle_id(&daemon->watch_source, g_source_remove);
    daemon->watch_source = g_timeout_add(FALSE_ALARM_REST_MS, on_timer, daemon);
}

static void renew_alarm(Daemon *daemon)
{
    const BudgetInput *input = &daemon->prefetcher->budget.input;

    if (daemon->alarm_limit_bytes == input->cgroup.total_bytes)
        return;
    daemon->alarm_limit_bytes = input->cgroup.total_bytes;
    g_clear_pointer(&daemon->alarm, reclaim_alarm_free);
    daemon->alarm = reclaim_alarm_new(daemon->config, input->machine.total_bytes);
}

void daemon_watch_memory(void *data)
{
    Daemon *daemon = data;
    gboolean is_holding = holding_is_active(daemon->holding);

    if (is_holding)
        renew_alarm(daemon);
    if (daemon->alarm)
        reclaim_alarm_set(daemon->alarm,
                          is_holding && contention_is_quiet(&daemon->contention) ? on_alarm : NULL,
                          daemon);

    double interval_s = contention_interval_s(&daemon->contention, daemon->alarm != NULL);
    g_clear_handle_id(&daemon->watch_source, g_source_remove);
    if (is_holding && interval_s < daemon->config->cycle_s)
        daemon->watch_source = g_timeout_add((guint)(interval_s * 1000), on_timer, daemon);
}

void daemon_look_at_memory(Daemon *daemon)
{
    Budget *budget = &daemon->prefetcher->budget;
    guint64 wasted_bytes = daemon_ledger(daemon)->wasted_bytes;
    gboolean is_resting =
        contention_is_resting(&daemon->contention, daemon->pipeline->clock.model_s);

    if (!is_resting)
        budget->input.backoff = budget_next_backoff(budget, wasted_bytes - daemon->wasted_bytes);
    daemon->wasted_bytes = wasted_bytes;
    holding_suspend(daemon->holding, is_resting);
    update_budget(daemon, FALSE);
    /* Nothing has been evicted or read again while the cache keeps its size to the page. */
    if (holding_is_active(daemon->holding) || !daemon->contention.has_looked ||
        memory_is_tight(budget_scarcest(&budget->input)) ||
        budget->input.machine.cached_bytes != daemon->contention.last.memory.machine.cached_bytes)
        follow_reclaim(daemon);
    daemon_watch_memory(daemon);
}

void daemon_look_at_cgroup(Daemon *daemon)
{
    update_budget(daemon, TRUE);
}

/* A stream stalls its reader too, so stalls count only where no reclaim explains them. */
void daemon_note_memory_pressure(Daemon *daemon)
{
    double scanned_s = daemon->contention.scanned_s;

    if (holding_is_active(daemon->holding) &&
        (scanned_s == 0 || daemon->pipeline->clock.model_s - scanned_s > PRESSURE_MEMORY_S))
        give_way(daemon, "tasks are stalled on memory");
}

/* What does not fit beside the held pages would evict itself as it is read. */
static void make_room(Daemon *daemon, const App *app)
{
    guint64 available_bytes = budget_scarcest(&daemon->prefetcher->budget.input)->available_bytes;
    guint64 needed_bytes = holding_bytes_beyond(daemon->holding, app_next_footprint(app));

    holding_trim(daemon->holding,
                 available_bytes - MIN(LAUNCH_ROOM_FACTOR * needed_bytes, available_bytes));
}

void daemon_note_launch(void *data, const struct preload_event *event, uid_t uid)
{
    Daemon *daemon = data;
    App *app = catalog_app(daemon->pipeline->catalog, event->app);

    if (event->type == PRELOAD_EVENT_EXEC && holding_is_active(daemon->holding))
        make_room(daemon, app);
    if (event->type != PRELOAD_EVENT_START || event->flags & PRELOAD_EVENT_ALREADY_RUNNING ||
        !memory_is_tight(budget_scarcest(&daemon->prefetcher->budget.input)))
        return;
    if (app->excused_s > 0 && event->time_s - app->excused_s < EXCUSE_INTERVAL_S)
        return;
    app->excused_s = event->time_s;
    contention_excuse(&daemon->contention,
                      holding_bytes_beyond(daemon->holding, app_next_footprint(app)),
                      event->time_s + daemon->config->window_s);
}
