/* Fetches with readahead(2), or where a filesystem refuses that, with posix_fadvise(2) and then
 * plain reads (thesis 5.4). */
#include <errno.h>
#include <fcntl.h>
#include <glib.h>
#include <preload-plugin.h>
#include <string.h>
#include <unistd.h>

#include "huge-page.h"

typedef struct {
    const struct preload_host *host;
    size_t first_method;
} Fetcher;

/* Each method returns 0 or an errno. */
static int by_readahead(const struct preload_request *request)
{
    huge_page_fetch(request);
    return readahead(request->fd, (off_t)request->offset, request->length) < 0 ? errno : 0;
}

static int by_fadvise(const struct preload_request *request)
{
    return posix_fadvise(request->fd, (off_t)request->offset, (off_t)request->length,
                         POSIX_FADV_WILLNEED);
}

static int by_read(const struct preload_request *request)
{
    const size_t buffer_bytes = (size_t)512 << 10;
    g_autofree char *buffer = g_malloc(buffer_bytes);
    ssize_t count = 1;

    /* Or the kernel would read ahead, beyond what was planned. */
    posix_fadvise(request->fd, 0, 0, POSIX_FADV_RANDOM);
    for (uint64_t done = 0; done < request->length && count > 0; done += (uint64_t)count)
        count = pread(request->fd, buffer, MIN(buffer_bytes, request->length - done),
                      (off_t)(request->offset + done));
    return count < 0 ? errno : 0;
}

static const struct {
    const char *name;
    int (*fetch)(const struct preload_request *request);
} methods[] = {{"readahead", by_readahead}, {"fadvise", by_fadvise}, {"read", by_read}};

static int fetch(void *self, const struct preload_request *request)
{
    const Fetcher *fetcher = self;
    int problem = 0;

    for (size_t i = fetcher->first_method; i < G_N_ELEMENTS(methods); i++) {
        problem = methods[i].fetch(request);
        if (problem == 0)
            return PRELOAD_OK;
    }
    /* One bad file or disk is no reason to disable fetching from the others. */
    fetcher->host->log(fetcher->host, PRELOAD_LOG_INFO, "cannot read a file: %s",
                       g_strerror(problem));
    return PRELOAD_OK;
}

static int create(const struct preload_host *host, void **self)
{
    Fetcher *fetcher = g_new0(Fetcher, 1);

    fetcher->host = host;
    while (strcmp(methods[fetcher->first_method].name, host->option_text(host, "method")) != 0)
        fetcher->first_method++;
    *self = fetcher;
    return PRELOAD_OK;
}

static const struct preload_option options[] = {
    {.name = "method",
     .type = PRELOAD_OPTION_CHOICE,
     .default_value = "readahead",
     .choices = "readahead|fadvise|read",
     .help = "The system call to try first; those after it are the fallbacks."},
    {0},
};

static const struct preload_fetcher vtable = {.struct_size = sizeof vtable, .fetch = fetch};

static const struct preload_plugin plugin = {
    .struct_size = sizeof plugin,
    .abi_version = PRELOAD_ABI_VERSION,
    .name = "readahead",
    .kind = PRELOAD_FETCHER,
    .options = options,
    .option_size = sizeof options[0],
    .vtable = &vtable,
    .create = create,
    .destroy = g_free,
    .summary = "Queues reads with readahead(2), posix_fadvise(2) or read(2)",
};

PRELOAD_PLUGIN(plugin)
