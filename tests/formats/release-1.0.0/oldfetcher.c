/* A fetcher that simply reads. */
#include <unistd.h>

#include "preload-plugin.h"

static int create(const struct preload_host *host, void **self)
{
    *self = (void *)host;
    return PRELOAD_OK;
}

static int fetch(void *self, const struct preload_request *request)
{
    const struct preload_host *host = self;
    char page[4096];

    for (uint64_t done = 0; done < request->length; done += sizeof page) {
        if (pread(request->fd, page, sizeof page, (off_t)(request->offset + done)) < 0)
            return host->fail(host, PRELOAD_FAILED, "cannot read");
    }
    host->log(host, PRELOAD_LOG_NOTICE, "read a range");
    return PRELOAD_OK;
}

static const struct preload_fetcher fetcher = {.struct_size = sizeof fetcher, .fetch = fetch};

static const struct preload_plugin plugin = {
    .struct_size = sizeof plugin,
    .abi_version = PRELOAD_ABI_VERSION,
    .name = "oldfetcher",
    .kind = PRELOAD_FETCHER,
    .vtable = &fetcher,
    .create = create,
};

PRELOAD_PLUGIN(plugin)
