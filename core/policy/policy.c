#include "policy/policy.h"

#include <math.h>

#include "plan/demand.h"
#include "util/log.h"

/* ---- Memory ---- */

/* Held pages need a look between cycles, to keep them through a stream and to let go in time. */
static void plan_next_wake(void *data)
{
    const Policy *policy = data;
    const Prefetcher *prefetcher = policy->prefetcher;
    const World *world = &prefetcher->world;
    gboolean is_holding = holding_is_active(policy->holding);
    double seconds = policy->governor.next_step_s;

    if (!is_holding || seconds >= prefetcher->pipeline->config->cycle_s)
        seconds = INFINITY;
    world->clock->wake_after(world->self, seconds, is_holding && policy->governor.is_quiet);
}

static Governor step_governor(const Policy *policy, MemorySample *sample, const OwnUse *use)
{
    const World *world = &policy->prefetcher->world;
    const Config *config = policy->prefetcher->pipeline->config;
    Governor next = governor_step(policy->governor, config, world_now_s(world), sample, use);

    if (!governor_would_give_way(&policy->governor, &next))
        return next;
    sample->large_read_bytes = world->probe->find_large_read(
        world->self, memory_scarcest(&sample->machine, &sample->cgroup)->available_bytes);
    return governor_step(policy->governor, config, world_now_s(world), sample, use);
}

void policy_wake(Policy *policy)
{
    Prefetcher *prefetcher = policy->prefetcher;
    const World *world = &prefetcher->world;
    const Governor *governor = &policy->governor;
    MemorySample sample = world->probe->sample_memory(world->self);
    OwnUse use = {holding_kept_bytes(policy->holding), prefetcher->ledger.waiting_bytes,
                  launches_take_reading(policy->launches)};
    gboolean was_giving_way = governor->is_giving_way;

    policy->governor = step_governor(policy, &sample, &use);
    policy->speculation->eviction =
        (Eviction){sample.counters.names_scanned,
                   governor->is_streaming,
                   {sample.machine.cached_bytes, sample.counters.evicted * PAGE_BYTES}};
    if (governor->is_giving_way && !was_giving_way && use.held_bytes > 0)
        log_info("letting go of memory: a working set needs the room");
    if (governor->needs_room)
        speculation_stop(policy->speculation);
    holding_trim(policy->holding, governor->keep_bytes, governor->needs_room);
    if (governor->wants_touch)
        holding_touch(policy->holding);
    plan_next_wake(policy);
}

void policy_note_event(void *data, const struct preload_event *event, uid_t uid)
{
    Policy *policy = data;
    const App *app = catalog_app(policy->prefetcher->pipeline->catalog, event->app);

    if (event->type == PRELOAD_EVENT_FORGET_FILE)
        holding_forget_file(policy->holding, event->file);
    if (event->type == PRELOAD_EVENT_EXEC && holding_is_active(policy->holding) &&
        demand_is_awaited(demand_attention(event->flags))) {
        guint64 lacking_bytes = holding_bytes_beyond(policy->holding, app_next_footprint(app));
        holding_trim(policy->holding, governor_keep_beside_launch(&policy->governor, lacking_bytes),
                     FALSE);
    }
    launches_note_event(policy->launches, event, uid);
}

/* ---- Cycles ---- */

void policy_begin_cycle(Policy *policy)
{
    policy_wake(policy);
    holding_audit(policy->holding);
    policy->knows_restraint = FALSE;
}

const char *policy_find_restraint(Policy *policy)
{
    const World *world = &policy->prefetcher->world;

    if (policy->knows_restraint)
        return policy->restraint;

    g_autofree char *before = policy->restraint;
    policy->knows_restraint = TRUE;
    policy->restraint = world->probe->find_restraint(world->self);
    if (policy->restraint && !before)
        log_info("holding back: %s", policy->restraint);
    else if (before && !policy->restraint)
        log_info("speculating again");
    /* That look may have found a limit that the cgroup did not have before. */
    policy_wake(policy);
    return policy->restraint;
}

static void speculate(void *data)
{
    Policy *policy = data;
    gboolean is_restrained = policy_find_restraint(policy) != NULL;

    if (policy->prefetcher->paused || !policy->prefetcher->pipeline->config->dopredict) {
        speculation_stop(policy->speculation);
    } else if (is_restrained) {
        speculation_stop(policy->speculation);
        speculation_maintain(policy->speculation);
    } else {
        speculation_fetch(policy->speculation);
    }
}

void policy_speculate_if_due(void *data)
{
    Policy *policy = data;

    if (policy->restraint || speculation_is_due(policy->speculation))
        speculate(policy);
}

void policy_drop_plan(void *data)
{
    Policy *policy = data;

    speculation_stop(policy->speculation);
    speculation_reset(policy->speculation);
}

void policy_replan(void *data)
{
    policy_drop_plan(data);
    speculate(data);
}

/* ---- Life ---- */

Policy *policy_new(Prefetcher *prefetcher)
{
    Policy *policy = g_new0(Policy, 1);

    policy->prefetcher = prefetcher;
    prefetcher->budget = &policy->governor.budget;
    policy->holding = holding_new(prefetcher, plan_next_wake, policy);
    policy->speculation = speculation_new(prefetcher, policy->holding, speculate, policy);
    policy->launches = launches_new(prefetcher);
    return policy;
}

void policy_free(Policy *policy)
{
    launches_free(policy->launches);
    speculation_free(policy->speculation);
    holding_free(policy->holding);
    prefetcher_free(policy->prefetcher);
    g_free(policy->restraint);
    g_free(policy);
}
