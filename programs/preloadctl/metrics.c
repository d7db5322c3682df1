/* Prometheus text. No label names an app: the textfile is usually readable by everybody. */
#include <stdio.h>

#include "programs/preloadctl/show.h"

typedef struct {
    const char *name, *type, *help; /* without a type, it continues the one before */
    const char *labels;
    const char *member;
} Metric;

static const Metric metrics[] = {
    {"cycles_total", "counter", "Cycles since the daemon started.", "", "cycles"},
    {"uptime_seconds", "gauge", "Time since the daemon started, without suspend.", "", "uptime_s"},
    {"saved_seconds", "gauge", "Waiting saved in all runs, by estimate and less waste.", "",
     "saved_s"},
    {"apps", "gauge", "Apps in the model.", "", "apps"},
    {"apps_running", "gauge", "Apps that are running.", "", "running"},
    {"files", "gauge", "Files and names in the model.", "", "files"},
    {"launches_total", "counter", "Launches, by what preload did for them.", "{outcome=\"ready\"}",
     "launches.ready"},
    {"launches_total", NULL, NULL, "{outcome=\"helped\"}", "launches.helped"},
    {"launches_total", NULL, NULL, "{outcome=\"cached\"}", "launches.cached"},
    {"launches_total", NULL, NULL, "{outcome=\"missed\"}", "launches.missed"},
    {"fetched_bytes_total", "counter", "Read from storage, metadata included.", "",
     "fetch.fetched_bytes"},
    {"at_launch_bytes_total", "counter", "Fetched for a starting program.", "",
     "fetch.at_launch_bytes"},
    {"used_bytes_total", "counter", "Fetched ahead and then needed by a launch.", "",
     "fetch.used_bytes"},
    {"wasted_bytes_total", "counter", "Fetched ahead and evicted unused.", "",
     "fetch.wasted_bytes"},
    {"waiting_bytes", "gauge", "Fetched ahead and not yet needed.", "", "fetch.waiting_bytes"},
    {"held_bytes", "gauge", "Kept in memory through large reads.", "", "held_bytes"},
    {"budget_bytes", "gauge", "Memory that speculation may claim.", "", "budget.bytes"},
    {"planned_bytes", "gauge", "Memory that speculation does claim.", "", "budget.planned_bytes"},
};

static void print_heading(const char *name, const char *type, const char *help)
{
    printf("# HELP preload_%s %s\n# TYPE preload_%s %s\n", name, help, name, type);
}

void show_metrics(JsonNode *status)
{
    print_heading("info", "gauge", "The daemon's version.");
    printf("preload_info{version=\"%s\"} 1\n", reply_text(status, "version"));
    for (const Metric *metric = metrics; metric < metrics + G_N_ELEMENTS(metrics); metric++) {
        if (metric->type)
            print_heading(metric->name, metric->type, metric->help);
        printf("preload_%s%s %.15g\n", metric->name, metric->labels,
               reply_number(status, metric->member));
    }
    print_heading("holding", "gauge", "Whether speculation is held back.");
    printf("preload_holding %d\n", reply_text(status, "holding") != NULL);
    print_heading("config_problem", "gauge", "Whether the last reload failed.");
    printf("preload_config_problem %d\n", reply_flag(status, "reload_failed"));
    print_heading("state_problem", "gauge", "Whether the state cannot be saved.");
    printf("preload_state_problem %d\n", reply_text(status, "state_problem") != NULL);

    print_heading("plugin_active", "gauge", "Whether a configured plugin is working.");
    REPLY_FOREACH (status, "plugins", plugin) {
        printf("preload_plugin_active{label=\"%s\",plugin=\"%s\",role=\"%s\"} %d\n",
               reply_text(plugin, "label"), reply_text(plugin, "name"), reply_text(plugin, "role"),
               reply_text(plugin, "cause") == NULL);
    }
}
