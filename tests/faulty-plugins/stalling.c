/* A fetcher that serves so many requests while its trigger file exists, and then waits for that
 * file to go. */
#include <fcntl.h>
#include <preload-plugin.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef struct {
    atomic_int requests_left;
    char *trigger;
} Fetcher;

static int create(const struct preload_host *host, void **self)
{
    Fetcher *fetcher = calloc(1, sizeof *fetcher);

    if (!fetcher)
        return PRELOAD_FAILED;
    fetcher->requests_left = (int)host->option_number(host, "requests");
    fetcher->trigger = strdup(host->option_text(host, "trigger"));
    *self = fetcher;
    return PRELOAD_OK;
}

static void destroy(void *self)
{
    free(((Fetcher *)self)->trigger);
    free(self);
}

static int fetch(void *self, const struct preload_request *request)
{
    Fetcher *fetcher = self;

    while (access(fetcher->trigger, F_OK) == 0 && fetcher->requests_left-- <= 0)
        usleep(10000);
    posix_fadvise(request->fd, (off_t)request->offset, (off_t)request->length, POSIX_FADV_WILLNEED);
    return PRELOAD_OK;
}

static const struct preload_option options[] = {
    {"trigger", PRELOAD_OPTION_TEXT, "", 0, 0, NULL, "The path of the trigger file."},
    {"requests", PRELOAD_OPTION_INT, "0", 0, 1000, NULL, "How many to serve before it waits."},
    {NULL},
};

static const struct preload_fetcher vtable = {.struct_size = sizeof vtable, .fetch = fetch};

static const struct preload_plugin plugin = {
    .struct_size = sizeof plugin,
    .abi_version = PRELOAD_ABI_VERSION,
    .name = "stalling",
    .kind = PRELOAD_FETCHER,
    .options = options,
    .option_size = sizeof *options,
    .vtable = &vtable,
    .create = create,
    .destroy = destroy,
};

PRELOAD_PLUGIN(plugin)
