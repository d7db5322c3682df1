/* Fetches an app's footprint the moment it is executed, racing the app's own reads. */
#include "preload-plugin.h"

/* There is nothing to learn, so an instance is just its host. */
static int create(const struct preload_host *host, void **self)
{
    *self = (void *)host;
    return PRELOAD_OK;
}

static int observe(void *self, const struct preload_event *event)
{
    const struct preload_host *host = self;
    if (event->type == PRELOAD_EVENT_EXEC)
        host->forecast_app(host, event->app, 1.0);
    return PRELOAD_OK;
}

static int explain(void *self, preload_app_id app, double horizon_s)
{
    const struct preload_host *host = self;
    host->give_reason(host, 0, "fetched as it starts, never ahead of time");
    return PRELOAD_OK;
}

static size_t memory_bytes(void *self)
{
    return 0;
}

static const struct preload_predictor predictor = {
    .struct_size = sizeof(predictor),
    .observe = observe,
    .explain = explain,
    .memory_bytes = memory_bytes,
};

static const struct preload_plugin plugin = {
    .struct_size = sizeof(plugin),
    .abi_version = PRELOAD_ABI_VERSION,
    .name = "onlaunch",
    .kind = PRELOAD_PREDICTOR,
    .vtable = &predictor,
    .create = create,
    .summary = "Fetches all that an app needs as soon as it is executed",
};

PRELOAD_PLUGIN(plugin)
