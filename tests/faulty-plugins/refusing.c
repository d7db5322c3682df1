/* A holder that cannot hold any file, and logs each one that it is offered. */
#include <preload-plugin.h>

static int create(const struct preload_host *host, void **self)
{
    *self = (void *)host;
    return PRELOAD_OK;
}

static int hold(void *self, int fd, const struct preload_range *ranges, size_t count, void **handle)
{
    const struct preload_host *host = self;

    host->log(host, PRELOAD_LOG_NOTICE, "refused a file");
    return PRELOAD_OK;
}

static void release(void *self, void *handle, bool yields)
{
}

static int refresh(void *self, bool reclaiming, uint64_t *held_bytes)
{
    *held_bytes = 0;
    return PRELOAD_OK;
}

static const struct preload_holder holder = {
    .struct_size = sizeof holder,
    .hold = hold,
    .release = release,
    .refresh = refresh,
};

static const struct preload_plugin plugin = {
    .struct_size = sizeof plugin,
    .abi_version = PRELOAD_ABI_VERSION,
    .name = "refusing",
    .kind = PRELOAD_HOLDER,
    .vtable = &holder,
    .create = create,
};

PRELOAD_PLUGIN(plugin)
