/* Describes the daemon as a whole, in JSON, on the main thread. */
#include <math.h>
#include <unistd.h>

#include "build-config.h"
#include "programs/preload/daemon.h"
#include "server/apps.h"
#include "util/json.h"

static void put_bytes(GString *out, const char *key, guint64 bytes)
{
    json_put_int(out, key, (gint64)MIN(bytes, G_MAXINT64));
}

static void describe_memory(GString *out, const char *key, const Memory *memory)
{
    if (memory->total_bytes == 0) {
        json_put_text(out, key, NULL);
        return;
    }
    json_open(out, key, '{');
    put_bytes(out, "total_bytes", memory->total_bytes);
    put_bytes(out, "free_bytes", memory->free_bytes);
    put_bytes(out, "cached_bytes", memory->cached_bytes);
    put_bytes(out, "inactive_bytes", memory->inactive_bytes);
    put_bytes(out, "available_bytes", memory->available_bytes);
    json_close(out, '}');
}

static void describe_budget(GString *out, const Daemon *daemon)
{
    const Config *config = daemon->config;
    const Budget *budget = daemon->policy->prefetcher->budget;
    gboolean is_room =
        config_formula(config) == FORMULA_ROOM && !budget->input.machine.hides_inactive;

    json_open(out, "budget", '{');
    put_bytes(out, "bytes", budget->bytes);
    put_bytes(out, "planned_bytes", daemon->policy->speculation->planned_bytes);
    json_put_text(out, "limited_by", budget->limited_by);
    json_put_text(out, "formula", is_room ? "room" : "thesis");
    put_bytes(out, "formula_bytes", budget->formula_bytes);
    put_bytes(out, "free_term_bytes", budget->terms.free_bytes);
    put_bytes(out, "cached_term_bytes", budget->terms.cached_bytes);
    json_put_bool(out, "streaming", daemon->policy->speculation->eviction.is_streaming);
    json_put_int(out, "memtotal", config->memtotal_percent);
    json_put_int(out, "memfree", config->memfree_percent);
    json_put_int(out, "memcached", config->memcached_percent);
    put_bytes(out, "own_bytes", budget->input.own_bytes);
    json_put_real(out, "backoff", budget->backoff);
    describe_memory(out, "machine", &budget->input.machine);
    describe_memory(out, "cgroup", &budget->input.cgroup);
    json_close(out, '}');
}

static void describe_ledger(GString *out, const Daemon *daemon)
{
    const Ledger *ledger = daemon_ledger(daemon);

    json_open(out, "launches", '{');
    put_bytes(out, "seen", ledger->ready + ledger->helped + ledger->cached + ledger->missed);
    put_bytes(out, "ready", ledger->ready);
    put_bytes(out, "helped", ledger->helped);
    put_bytes(out, "cached", ledger->cached);
    put_bytes(out, "missed", ledger->missed);
    json_close(out, '}');

    json_open(out, "fetch", '{');
    json_put_int(out, "pending", executors_pending(daemon->executors));
    put_bytes(out, "fetched_bytes", ledger->fetched_bytes);
    put_bytes(out, "at_launch_bytes", ledger->at_launch_bytes);
    put_bytes(out, "used_bytes", ledger->used_bytes);
    put_bytes(out, "wasted_bytes", ledger->wasted_bytes);
    put_bytes(out, "waiting_bytes", ledger->waiting_bytes);
    json_close(out, '}');
}

static void describe_savings(GString *out, const Daemon *daemon)
{
    const Savings *savings = daemon->policy->prefetcher->savings;
    g_autoptr(GPtrArray) disks = filesystems_disks(daemon->filesystems);
    char date[11];
    Saving today = savings_of_day(savings, daemon->pipeline->clock.wall_s, 0, date);

    json_put_real(out, "saved_s", savings_total(savings)->saved_s);
    json_open(out, "savings", '{');
    json_open(out, "total", '{');
    saving_describe(out, savings_total(savings));
    json_close(out, '}');
    json_open(out, "today", '{');
    saving_describe(out, &today);
    json_close(out, '}');
    json_put_real(out, "seek_s", disks_measured_seek_s(disks));
    json_close(out, '}');
}

static void describe_instance(GString *out, const Instance *instance, const char *role,
                              uid_t viewer)
{
    const struct preload_plugin *descriptor = &instance->plugin->descriptor;
    const char *off = instance->unavailable ? "unavailable" : "disabled";
    json_open(out, NULL, '{');
    json_put_text(out, "name", descriptor->name);
    json_put_text(out, "label", instance->label);
    json_put_text(out, "kind", plugin_kind_name(descriptor->kind));
    json_put_text(out, "role", role);
    json_put_text(out, "state", instance_is_on(instance) ? "active" : off);
    json_put_text(out, "cause",
                  instance->unavailable ? instance->off_cause
                                        : failure_shown_to(instance->off_cause, viewer));
    json_put_text(out, "summary", descriptor->summary);
    json_put_text(out, "path", instance->plugin->path);
    json_open(out, "options", '{');
    for (const struct preload_option *option = descriptor->options; option->name; option++)
        json_put_text(out, option->name,
                      g_hash_table_lookup(instance->wanted->options, option->name));
    json_close(out, '}');
    json_close(out, '}');
}

static void describe_instances(GString *out, const char *key, const Daemon *daemon, uid_t viewer)
{
    json_open(out, key, '[');
    for (guint i = 0; i < daemon->scanners->instances->len; i++)
        describe_instance(out, daemon->scanners->instances->pdata[i], "scanner", viewer);
    for (guint i = 0; i < daemon->pipeline->predictors->len; i++) {
        const Predictor *predictor = daemon->pipeline->predictors->pdata[i];
        describe_instance(out, predictor->instance, predictor->drives ? "predictor" : "shadow",
                          viewer);
    }
    if (daemon->holder)
        describe_instance(out, daemon->holder, "holder", viewer);
    describe_instance(out, daemon->fetcher, "fetcher", viewer);
    json_close(out, ']');
}

void describe_plugins(GString *out, const Daemon *daemon, uid_t viewer)
{
    describe_instances(out, NULL, daemon, viewer);
}

void describe_status(GString *out, const Daemon *daemon, uid_t viewer)
{
    const Pipeline *pipeline = daemon->pipeline;
    guint apps = 0;
    guint running = 0;

    CATALOG_FOREACH_APP (pipeline->catalog, app) {
        apps += may_see(app, viewer);
        running += may_see(app, viewer) && app->processes > 0;
    }
    json_open(out, NULL, '{');
    json_put_text(out, "version", PRELOAD_VERSION);
    json_put_int(out, "pid", getpid());
    json_put_int(out, "uid", geteuid());
    json_put_real(out, "uptime_s", pipeline->clock.model_s - daemon->first_model_s);
    json_put_real(out, "model_time_s", pipeline->clock.model_s);
    json_put_int(out, "cycles", (gint64)pipeline->cycles);
    json_put_real(out, "cycle_s", daemon->config->cycle_s);
    json_put_int(out, "apps", apps);
    json_put_int(out, "running", running);
    json_put_int(out, "files", catalog_file_count(pipeline->catalog));
    json_put_int(out, "tracing", tracker_open_launches(daemon->scanners->tracker));
    json_put_bool(out, "scanning", daemon->config->doscan);
    json_put_bool(out, "sees_execs", daemon_sees(daemon, PRELOAD_SEES_EXECS));
    json_put_bool(out, "sees_reads", daemon_sees(daemon, PRELOAD_SEES_READS));
    json_put_bool(out, "paused", daemon->paused);
    json_put_bool(out, "dry_run", daemon->policy->prefetcher->dry_run);
    /* An idle daemon has had no reason to look. */
    policy_find_restraint(daemon->policy);
    json_put_text(out, "restraint", daemon_restraint(daemon));
    /* The same under its released name, which has nothing to do with held pages. */
    json_put_text(out, "holding", daemon_restraint(daemon));
    put_bytes(out, "held_bytes", holding_bytes(daemon->policy->holding));
    json_put_bool(out, "giving_way", daemon->policy->governor.is_giving_way);
    describe_savings(out, daemon);
    describe_ledger(out, daemon);
    describe_budget(out, daemon);
    json_put_text(out, "config_file", daemon->config_path);
    json_put_bool(out, "reload_failed", daemon->config_problem != NULL);
    json_put_text(out, "config_problem", viewer == 0 ? daemon->config_problem : NULL);
    json_put_text(out, "state_file", store_path(daemon->store));
    json_put_text(out, "state_problem", store_problem(daemon->store));
    describe_instances(out, "plugins", daemon, viewer);
    json_close(out, '}');
}
