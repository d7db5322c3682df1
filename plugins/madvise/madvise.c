/* Fetches by mapping a range and advising the kernel. The pages are never touched from here, so a
 * file that shrinks gives an error and not SIGBUS. */
#include <errno.h>
#include <glib.h>
#include <preload-plugin.h>
#include <sys/mman.h>

#include "huge-page.h"

typedef struct {
    const struct preload_host *host;
    bool populate;
} Fetcher;

static int fetch(void *self, const struct preload_request *request)
{
    const Fetcher *fetcher = self;
    void *map =
        mmap(NULL, request->length, PROT_READ, MAP_SHARED, request->fd, (off_t)request->offset);

    /* One file that cannot be mapped is no reason to disable fetching of the others. */
    if (map == MAP_FAILED) {
        fetcher->host->log(fetcher->host, PRELOAD_LOG_INFO, "cannot map a file: %s",
                           g_strerror(errno));
        return PRELOAD_OK;
    }
    if (fetcher->populate)
        huge_page_fetch(request);
    /* This queues the whole range as one read. Populating alone would read a page at a time, or
     * else around the range and beyond the plan. */
    madvise(map, request->length, MADV_WILLNEED);
    if (fetcher->populate && !request->urgent) {
        madvise(map, request->length, MADV_RANDOM);
        madvise(map, request->length, MADV_POPULATE_READ);
    }
    munmap(map, request->length);
    return PRELOAD_OK;
}

static int create(const struct preload_host *host, void **self)
{
    Fetcher *fetcher = g_new0(Fetcher, 1);
    const char *method = host->option_text(host, "method");
    /* Advice on no pages succeeds exactly if the kernel knows it. */
    bool supported = madvise(NULL, 0, MADV_POPULATE_READ) == 0;

    if (!supported && g_str_equal(method, "populate"))
        host->log(host, PRELOAD_LOG_NOTICE,
                  "this kernel lacks MADV_POPULATE_READ: using MADV_WILLNEED");
    fetcher->host = host;
    fetcher->populate = supported && !g_str_equal(method, "willneed");
    *self = fetcher;
    return PRELOAD_OK;
}

static const struct preload_option options[] = {
    {.name = "method",
     .type = PRELOAD_OPTION_CHOICE,
     .default_value = "auto",
     .choices = "auto|populate|willneed",
     .help = "Whether speculation also waits for the pages with MADV_POPULATE_READ; auto does "
             "where the kernel has it."},
    {0},
};

static const struct preload_fetcher vtable = {.struct_size = sizeof vtable, .fetch = fetch};

static const struct preload_plugin plugin = {
    .struct_size = sizeof plugin,
    .abi_version = PRELOAD_ABI_VERSION,
    .name = "madvise",
    .kind = PRELOAD_FETCHER,
    .options = options,
    .option_size = sizeof options[0],
    .vtable = &vtable,
    .create = create,
    .destroy = g_free,
    .summary = "Maps ranges and advises with MADV_WILLNEED and MADV_POPULATE_READ",
};

PRELOAD_PLUGIN(plugin)
