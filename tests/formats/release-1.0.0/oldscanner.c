/* A scanner that knows of one process, and of one library that it maps, from its options. */
#include <signal.h>

#include "preload-plugin.h"

static bool is_reported;

static int create(const struct preload_host *host, void **self)
{
    *self = (void *)host;
    return PRELOAD_OK;
}

static int scan(void *self)
{
    const struct preload_host *host = self;
    struct preload_report report = {
        .struct_size = sizeof report,
        .pid = (int32_t)host->option_number(host, "pid"),
        .uid = (uint32_t)host->option_number(host, "uid"),
        .path = host->option_text(host, "app"),
    };
    bool is_running = kill(report.pid, 0) == 0;

    if (is_running == is_reported || !host->accepts_app(host, report.path))
        return PRELOAD_OK;
    is_reported = is_running;
    report.type = is_running ? PRELOAD_REPORT_FOUND : PRELOAD_REPORT_EXIT;
    host->report(host, &report);
    return PRELOAD_OK;
}

static int sample(void *self, int32_t pid)
{
    const struct preload_host *host = self;
    struct preload_report report = {
        .struct_size = sizeof report,
        .type = PRELOAD_REPORT_USE,
        .use = PRELOAD_USE_MAP,
        .pid = pid,
        .path = host->option_text(host, "library"),
        .length = (uint64_t)host->option_number(host, "length"),
    };

    if (host->is_traced(host, pid) && host->accepts_file(host, report.path))
        host->report(host, &report);
    return PRELOAD_OK;
}

static uint32_t abilities(void *self)
{
    return PRELOAD_SEES_EXITS;
}

static const struct preload_option options[] = {
    {"pid", PRELOAD_OPTION_INT, "1", .help = "The process."},
    {"uid", PRELOAD_OPTION_INT, "0", .help = "Its user."},
    {"app", PRELOAD_OPTION_TEXT, "/", .help = "What it runs."},
    {"library", PRELOAD_OPTION_TEXT, "/", .help = "What it maps."},
    {"length", PRELOAD_OPTION_SIZE, "4K", .help = "How many bytes of that."},
    {0},
};

static const struct preload_scanner scanner = {
    .struct_size = sizeof scanner,
    .abilities = abilities,
    .scan = scan,
    .sample = sample,
};

static const struct preload_plugin plugin = {
    .struct_size = sizeof plugin,
    .abi_version = PRELOAD_ABI_VERSION,
    .name = "oldscanner",
    .kind = PRELOAD_SCANNER,
    .options = options,
    .option_size = sizeof *options,
    .vtable = &scanner,
    .create = create,
};

PRELOAD_PLUGIN(plugin)
