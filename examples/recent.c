/* An example predictor: the more recently an app ran, the likelier it is to start again.
 *
 *     cc -shared -fPIC -o recent.so recent.c $(pkg-config --cflags --libs preload-plugin)
 */
#include <stdlib.h>

#include <preload-plugin.h>

#define MAX_APPS 65536 /* ids are small, so an array will do */

struct recent {
    const struct preload_host *host;
    double patience_s;
    preload_app_id last_id;
    struct app {
        bool known;
        double seen_s;
    } apps[MAX_APPS];
};

static int create(const struct preload_host *host, void **self)
{
    struct recent *recent = calloc(1, sizeof(*recent));
    if (!recent)
        return host->fail(host, PRELOAD_FAILED, "out of memory");
    recent->host = host;
    recent->patience_s = host->option_number(host, "patience");
    *self = recent;
    return PRELOAD_OK;
}

static int observe(void *self, const struct preload_event *event)
{
    struct recent *recent = self;
    if (event->app == 0 || event->app >= MAX_APPS)
        return PRELOAD_OK;
    if (event->type == PRELOAD_EVENT_FORGET_APP)
        recent->apps[event->app] = (struct app){0};
    else if (event->type == PRELOAD_EVENT_KNOWN || event->type == PRELOAD_EVENT_START ||
             event->type == PRELOAD_EVENT_STOP)
        recent->apps[event->app] = (struct app){true, event->time_s};
    if (event->app > recent->last_id)
        recent->last_id = event->app;
    return PRELOAD_OK;
}

static int predict(void *self, double horizon_s)
{
    const struct recent *recent = self;
    const struct preload_host *host = recent->host;
    for (preload_app_id app = 1; app <= recent->last_id; app++) {
        double idle_s = host->now_s(host) - recent->apps[app].seen_s;
        if (recent->apps[app].known)
            host->forecast_app(host, app, horizon_s / (horizon_s + recent->patience_s + idle_s));
    }
    return PRELOAD_OK;
}

static const struct preload_option options[] = {
    {"patience", PRELOAD_OPTION_REAL, "600", 1, 86400,
     .help = "How long an app that has just ended is expected to stay away, in seconds."},
    {0},
};

static const struct preload_predictor predictor = {
    .struct_size = sizeof(predictor),
    .observe = observe,
    .predict = predict,
};

static const struct preload_plugin plugin = {
    .struct_size = sizeof(plugin),
    .abi_version = PRELOAD_ABI_VERSION,
    .name = "recent",
    .kind = PRELOAD_PREDICTOR,
    .options = options,
    .option_size = sizeof(options[0]),
    .vtable = &predictor,
    .create = create,
    .destroy = free,
    .summary = "An example: expects the apps that ran most recently",
};

PRELOAD_PLUGIN(plugin)
