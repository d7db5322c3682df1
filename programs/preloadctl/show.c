#include "programs/preloadctl/show.h"

#include <stdio.h>

#include "lab/report/table.h"
#include "programs/preloadctl/history.h"
#include "programs/preloadctl/show-apps.h"

#define ROW(table, label, ...) (table_cell(table, "%s", label), table_cell(table, __VA_ARGS__))

static char *format_duration(double seconds)
{
    if (seconds < 120)
        return g_strdup_printf("%.0f s", seconds);
    if (seconds < 2 * 3600)
        return g_strdup_printf("%.0f min", seconds / 60);
    return seconds < 48 * 3600 ? g_strdup_printf("%.0f h", seconds / 3600)
                               : g_strdup_printf("%.0f days", seconds / 86400);
}

static void add_launches(Table *table, JsonNode *status)
{
    ROW(table, "Launches",
        "%.0f seen, of which by estimate:", reply_number(status, "launches.seen"));
    ROW(table, "", "%.0f ready in time because of preload", reply_number(status, "launches.ready"));
    ROW(table, "", "%.0f fetched while starting", reply_number(status, "launches.helped"));
    ROW(table, "", "%.0f cached anyway", reply_number(status, "launches.cached"));
    ROW(table, "", "%.0f new or missed", reply_number(status, "launches.missed"));
    ROW(table, "Fetched", "%s, of which %s while programs were starting",
        SIZE(status, "fetch.fetched_bytes"), SIZE(status, "fetch.at_launch_bytes"));
    ROW(table, "", "ahead of time, by estimate: %s used, %s wasted, %s waiting",
        SIZE(status, "fetch.used_bytes"), SIZE(status, "fetch.wasted_bytes"),
        SIZE(status, "fetch.waiting_bytes"));
}

static void add_budget_terms(Table *table, JsonNode *budget)
{
    const char *limit = reply_text(budget, "limited_by");
    gboolean is_room = g_strcmp0(reply_text(budget, "formula"), "room") == 0;

    ROW(table, "", "max(0, %.0f%% of %s total + %.0f%% of %s free%s)",
        reply_number(budget, "memtotal"), SIZE(budget, "machine.total_bytes"),
        reply_number(budget, "memfree"), SIZE(budget, "free_term_bytes"),
        is_room ? " or not in use" : "");
    if (is_room)
        ROW(table, "", "+ %.0f%% of %s cached and in use = %s", reply_number(budget, "memcached"),
            SIZE(budget, "cached_term_bytes"), SIZE(budget, "formula_bytes"));
    else
        ROW(table, "", "+ %.0f%% of (%s cached - %s ours) = %s", reply_number(budget, "memcached"),
            SIZE(budget, "machine.cached_bytes"), SIZE(budget, "own_bytes"),
            SIZE(budget, "formula_bytes"));
    if (g_strcmp0(limit, "available") == 0)
        ROW(table, "", "lowered to %.0f%% of the %s available",
            100 * reply_number(budget, "bytes") /
                MAX(reply_number(budget, "machine.available_bytes"), 1),
            SIZE(budget, "machine.available_bytes"));
    else if (g_strcmp0(limit, "cgroup") == 0)
        ROW(table, "", "lowered to fit the cgroup's limit of %s",
            SIZE(budget, "cgroup.total_bytes"));
    else if (g_strcmp0(limit, "budget") == 0)
        ROW(table, "", "lowered to model.budget");
    else if (g_strcmp0(limit, "backoff") == 0)
        ROW(table, "", "lowered to %.0f%%: other programs have needed the room of late",
            100 * reply_number(budget, "backoff"));
}

static void add_budget(Table *table, JsonNode *budget, gboolean is_verbose)
{
    ROW(table, "Budget", "%s, of which %s is planned", SIZE(budget, "bytes"),
        SIZE(budget, "planned_bytes"));
    if (is_verbose)
        add_budget_terms(table, budget);
    if (reply_flag(budget, "streaming"))
        ROW(table, "", "a large read is passing, so only what can be held is fetched");
}

static void add_plugins(Table *table, JsonNode *status)
{
    g_autoptr(GString) active = g_string_new(NULL);

    REPLY_FOREACH (status, "plugins", plugin) {
        gboolean shadow = g_strcmp0(reply_text(plugin, "role"), "shadow") == 0;
        if (!reply_text(plugin, "cause"))
            g_string_append_printf(active, "%s%s%s", active->len ? ", " : "",
                                   reply_text(plugin, "label"), shadow ? " (shadow)" : "");
    }
    ROW(table, "Plugins", "%s", active->str);
    REPLY_FOREACH (status, "plugins", plugin) {
        if (reply_text(plugin, "cause"))
            ROW(table, "", "%s is %s: %s", reply_text(plugin, "label"), reply_text(plugin, "state"),
                reply_text(plugin, "cause"));
    }
}

static void print_status(JsonNode *status, gboolean is_verbose)
{
    g_autofree char *summary = history_summary(status);
    g_autoptr(Table) table = table_new("", "", NULL);
    g_autofree char *uptime = format_duration(reply_number(status, "uptime_s"));

    print_paragraph(summary);
    printf("%spreload %s%s, pid %.0f, up %s, %s\n", BOLD, reply_text(status, "version"), PLAIN,
           reply_number(status, "pid"), uptime, COUNT(status, "cycles", "cycle"));
    if (reply_text(status, "holding"))
        ROW(table, "Held back", "%s", reply_text(status, "holding"));
    if (reply_flag(status, "dry_run"))
        ROW(table, "Dry run", "nothing is fetched");
    ROW(table, "Apps", "%.0f known, %.0f running, %.0f being learned", reply_number(status, "apps"),
        reply_number(status, "running"), reply_number(status, "tracing"));
    if (!reply_flag(status, "scanning"))
        ROW(table, "", "nothing is learned: system.doscan is off");
    else if (!reply_flag(status, "sees_execs"))
        ROW(table, "", "only programs that are running at a scan are seen, every %g s",
            reply_number(status, "cycle_s"));
    add_launches(table, status);
    ROW(table, "In memory", "%s held%s", SIZE(status, "held_bytes"),
        reply_flag(status, "giving_way") ? "; another program needs the room" : "");
    ROW(table, "", "systemd counts fetched files as our memory, but they are cache");
    add_budget(table, reply_find(status, "budget"), is_verbose);
    add_plugins(table, status);
    if (reply_text(status, "config_problem"))
        ROW(table, "Problem", "the last reload failed: %s", reply_text(status, "config_problem"));
    if (reply_text(status, "state_problem"))
        ROW(table, "Problem", "%s", reply_text(status, "state_problem"));
    table_print(table);
}

void show_status(JsonNode *status)
{
    print_status(status, FALSE);
}

void show_verbose_status(JsonNode *status)
{
    print_status(status, TRUE);
}

void show_plugins(JsonNode *plugins)
{
    g_autoptr(Table) table = table_new("LABEL", "ROLE", "STATE", "ABOUT", NULL);

    REPLY_FOREACH (plugins, NULL, plugin) {
        const char *about = reply_text(plugin, reply_text(plugin, "cause") ? "cause" : "summary");
        table_cell(table, "%s", reply_text(plugin, "label"));
        table_cell(table, "%s", reply_text(plugin, "role"));
        table_cell(table, "%s", reply_text(plugin, "state"));
        table_cell(table, "%s", about ? about : "");
    }
    table_print(table);
}

static void add_predictor(JsonObject *object, const char *label, JsonNode *predictor,
                          gpointer table)
{
    ROW(table, label, "%s to start within a cycle%s", PERCENT(predictor, "probability"),
        reply_flag(predictor, "shadow") ? " (shadow)" : "");
    REPLY_FOREACH (predictor, "reasons", reason)
        ROW(table, "", "- %s", reply_text(reason, NULL));
}

static void show_files(JsonNode *app)
{
    g_autoptr(Table) table = table_new(">SIZE", ">CONFIDENCE", "FILE", NULL);

    REPLY_FOREACH (app, "files", file) {
        table_cell(table, "%s", reply_number(file, "bytes") > 0 ? SIZE(file, "bytes") : "name");
        table_cell(table, "%.2f", reply_number(file, "confidence"));
        table_cell(table, "%s", reply_text(file, "path"));
    }
    putchar('\n');
    table_print(table);
}

static void add_footprint(Table *table, JsonNode *app)
{
    double unknown_bytes = reply_number(app, "unknown_bytes");

    ROW(table, "Footprint", "%s in %s, and %s to look up", SIZE(app, "bytes"),
        COUNT(app, "footprint.files", "file"), COUNT(app, "footprint.names", "name"));
    if (reply_number(app, "footprint.launches") == 0)
        ROW(table, "", "no launch has been watched to its end yet");
    else
        ROW(table, "", "learned from the %s of %s%s", reply_text(app, "footprint.learned_from"),
            COUNT(app, "footprint.launches", "launch"),
            reply_flag(app, "footprint.stale") ? "; files have changed since" : "");
    if (reply_find(app, "footprint.first_bytes"))
        ROW(table, "", "the first launch since login needs %s, and later ones %s",
            SIZE(app, "footprint.first_bytes"), SIZE(app, "footprint.usual_bytes"));
    if (reply_find(app, "footprint.handover_bytes"))
        ROW(table, "", "a launch beside a running copy needs %s",
            SIZE(app, "footprint.handover_bytes"));
    if (reply_number(app, "footprint.choice_bytes") > 0)
        ROW(table, "", "some launches need parts of another %s, which is fetched if there is room",
            SIZE(app, "footprint.choice_bytes"));
    REPLY_FOREACH (app, "footprint.limits", limit)
        ROW(table, "", "not learned whole: %s", json_node_get_string(limit));
    if (reply_flag(app, "outside_mapprefix"))
        ROW(table, "", "system.mapprefix leaves out its own file, and may leave out others");
    if (reply_flag(app, "timed_out"))
        ROW(table, "Resident", "unknown: a disk with its files does not answer");
    else if (unknown_bytes == 0)
        ROW(table, "Resident", "%s of %s", SIZE(app, "resident_bytes"), SIZE(app, "bytes"));
    else if (reply_number(app, "resident_bytes") == 0 &&
             unknown_bytes >= 0.9 * reply_number(app, "bytes"))
        ROW(table, "Resident", "unknown: the kernel tells only a file's owner, and root");
    else
        ROW(table, "Resident",
            "%s for sure; %s is unknown, as the kernel tells only a file's owner",
            SIZE(app, "resident_bytes"), SIZE(app, "unknown_bytes"));
}

static void add_mounts(Table *table, const char *title, JsonNode *app, const char *key)
{
    REPLY_FOREACH (app, key, mount) {
        ROW(table, title, "its files on %s (%s): %s", reply_text(mount, "mount"),
            reply_text(mount, "type"), reply_text(mount, "reason"));
    }
}

static void add_programs(Table *table, JsonNode *app)
{
    guint count = reply_length(app, "programs");

    if (count > 1 || reply_text(app, "title"))
        ROW(table, "Program", "%s", reply_text(app, "path"));
    if (count > 1)
        ROW(table, "", "one of %u, which need %s in all; `preloadctl apps --verbose` lists them",
            count, SIZE(app, "group_bytes"));
}

void show_explanation(JsonNode *app)
{
    g_autoptr(Table) table = table_new("", "", NULL);

    if (!reply_flag(app, "tracked")) {
        printf("%s is not tracked: %s.\n", reply_text(app, "path"), reply_text(app, "reason"));
        add_mounts(table, "Skipped", app, "skipped");
        table_print(table);
        return;
    }
    printf("%s%s%s\n", BOLD, reply_app_name(app), PLAIN);
    add_programs(table, app);
    if (reply_text(app, "reason"))
        ROW(table, "Not fetched", "%s", reply_text(app, "reason"));
    if (reply_flag(app, "always"))
        ROW(table, "Kept warm", "by apps.always or `preloadctl always`");
    ROW(table, "Starts", "%.0f%s", reply_number(app, "starts"),
        reply_flag(app, "running") ? ", running now" : "");
    double saved_s = 0;
    REPLY_FOREACH (app, "programs", program)
        saved_s += reply_number(program, "saved_s");
    ROW(table, "Saved", "about %.1f s", saved_s);
    add_footprint(table, app);
    if (reply_number(app, "unpacking_saves_s") > 0)
        ROW(table, "AppImage",
            "unpack it with --appimage-extract to save about %.1f s at each launch",
            reply_number(app, "unpacking_saves_s"));
    add_mounts(table, "Skipped", app, "skipped");
    add_mounts(table, "Not held", app, "not_held");
    if (reply_find(app, "predictors"))
        json_object_foreach_member(json_node_get_object(reply_find(app, "predictors")),
                                   add_predictor, table);
    table_print(table);
    if (reply_find(app, "files"))
        show_files(app);
}

void show_warmed(JsonNode *reply)
{
    if (reply_flag(reply, "dry_run"))
        printf("Nothing was fetched for %s: this is a dry run.\n", reply_app_name(reply));
    else if (reply_number(reply, "skipped_bytes") > reply_number(reply, "bytes") / 10)
        printf("%s is only partly warm: %s in %s. Another %s is missing, cannot be read, or has no "
               "room.\n",
               reply_app_name(reply), SIZE(reply, "bytes"), COUNT(reply, "files", "file"),
               SIZE(reply, "skipped_bytes"));
    else
        printf("%s is warm: %s in %s, for which %s was read.\n", reply_app_name(reply),
               SIZE(reply, "bytes"), COUNT(reply, "files", "file"), SIZE(reply, "fetched_bytes"));
}

void show_saved(JsonNode *reply)
{
    printf("Saved %s.\n", reply_text(reply, "saved"));
}

void show_reloaded(JsonNode *reply)
{
    puts("Reloaded the configuration.");
}

void show_paused(JsonNode *reply)
{
    g_autofree char *duration = format_duration(reply_number(reply, "seconds"));

    if (reply_find(reply, "seconds"))
        printf("Fetching is paused for %s. Learning goes on.\n", duration);
    else if (reply_flag(reply, "paused"))
        puts("Fetching is paused. Learning goes on.");
    else
        puts("Fetching is resumed.");
}

static void show_deleted_copies(JsonNode *reply)
{
    REPLY_FOREACH (reply, "deleted_copies", copy)
        printf("Deleted %s, an older state that may have had it too.\n", reply_text(copy, NULL));
}

void show_always(JsonNode *reply)
{
    const char *path = reply_app_name(reply);

    if (!reply_flag(reply, "always"))
        printf("%s is fetched only when it is likely to start.\n", path);
    else if (reply_flag(reply, "learned"))
        printf("%s is kept warm.\n", path);
    else
        printf("%s will be kept warm once it has been started.\n", path);
}

void show_never(JsonNode *reply)
{
    const char *subject = reply_app_name(reply) ? reply_app_name(reply) : "All that you start";

    if (reply_flag(reply, "never"))
        printf("%s is forgotten, and will not be learned.\n", subject);
    else
        printf("%s will be learned again.\n", subject);
    show_deleted_copies(reply);
}

void show_forgotten(JsonNode *reply)
{
    if (reply_find(reply, "forgotten_files"))
        printf("Forgot %s: %s and %s.\n", reply_app_name(reply),
               COUNT(reply, "forgotten_files", "file"), COUNT(reply, "forgotten", "app"));
    else if (reply_app_name(reply))
        printf("Forgot %s.\n", reply_app_name(reply));
    else
        printf("Forgot everything, %s in all.\n", COUNT(reply, "forgotten", "app"));
    show_deleted_copies(reply);
}
