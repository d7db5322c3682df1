/* A predictor that expects the last app again, and keeps its count of starts in the state. */
#include <string.h>

#include "preload-plugin.h"

static preload_app_id last_app;
static double starts;

static int create(const struct preload_host *host, void **self)
{
    *self = (void *)host;
    return PRELOAD_OK;
}

static int observe(void *self, const struct preload_event *event)
{
    if (event->type == PRELOAD_EVENT_START) {
        last_app = event->app;
        starts = (double)event->starts;
    }
    return PRELOAD_OK;
}

static int predict(void *self, double horizon_s)
{
    const struct preload_host *host = self;

    host->forecast_app(host, last_app, 0.75);
    return PRELOAD_OK;
}

static int save(void *self)
{
    const struct preload_host *host = self;
    const struct preload_value values[] = {{.type = PRELOAD_VALUE_APP, .id = last_app},
                                           {.type = PRELOAD_VALUE_NUMBER, .number = starts}};

    if (last_app)
        host->write_record(host, "last", values, 2);
    return PRELOAD_OK;
}

static int load(void *self, const char *tag, const struct preload_value *values, size_t count)
{
    if (strcmp(tag, "last") != 0 || count != 2)
        return PRELOAD_FAILED;
    last_app = values[0].id;
    starts = values[1].number;
    return PRELOAD_OK;
}

static int explain(void *self, preload_app_id app, double horizon_s)
{
    const struct preload_host *host = self;

    host->give_reason(host, 0, "start %g was of %s", starts, host->app_name(host, last_app));
    return PRELOAD_OK;
}

static const struct preload_predictor predictor = {
    .struct_size = sizeof predictor,
    .observe = observe,
    .predict = predict,
    .save = save,
    .load = load,
    .explain = explain,
};

static const struct preload_plugin plugin = {
    .struct_size = sizeof plugin,
    .abi_version = PRELOAD_ABI_VERSION,
    .name = "oldpredictor",
    .kind = PRELOAD_PREDICTOR,
    .vtable = &predictor,
    .create = create,
};

PRELOAD_PLUGIN(plugin)
