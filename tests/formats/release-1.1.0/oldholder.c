/* A holder that maps each file once, and counts all of it as held from then on. */
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "preload-plugin.h"

typedef struct {
    char *start;
    size_t length;
    uint64_t held_bytes;
} Mapping;

static uint64_t total_bytes;

static int create(const struct preload_host *host, void **self)
{
    *self = (void *)host;
    return PRELOAD_OK;
}

static int hold(void *self, int fd, const struct preload_range *ranges, size_t count, void **handle)
{
    const struct preload_host *host = self;
    size_t length = ranges[count - 1].offset + ranges[count - 1].length;
    char *start = mmap(NULL, length, PROT_READ, MAP_SHARED, fd, 0);
    Mapping *mapping = start == MAP_FAILED ? NULL : malloc(sizeof *mapping);

    if (!mapping)
        return host->fail(host, PRELOAD_BROKEN, "cannot map a file");
    *mapping = (Mapping){start, length, 0};
    for (size_t i = 0; i < count; i++) {
        for (uint64_t done = 0; done < ranges[i].length; done += (uint64_t)getpagesize())
            (void)*(volatile char *)(start + ranges[i].offset + done);
        mapping->held_bytes += ranges[i].length;
    }
    total_bytes += mapping->held_bytes;
    *handle = mapping;
    return PRELOAD_OK;
}

static void release(void *self, void *handle, bool yields)
{
    Mapping *mapping = handle;

    total_bytes -= mapping->held_bytes;
    munmap(mapping->start, mapping->length);
    free(mapping);
}

static int refresh(void *self, bool reclaiming, uint64_t *held_bytes)
{
    *held_bytes = total_bytes;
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
    .name = "oldholder",
    .kind = PRELOAD_HOLDER,
    .vtable = &holder,
    .create = create,
};

PRELOAD_PLUGIN(plugin)
