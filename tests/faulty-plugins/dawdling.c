/* A scanner that claims to hear execs. After each scan it has something to read, which takes it a
 * second, and it reports nothing. */
#include <preload-plugin.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

static int on_ready(void *self, int fd)
{
    eventfd_t count = 0;

    if (eventfd_read(fd, &count) == 0)
        sleep(1);
    return PRELOAD_OK;
}

static int create(const struct preload_host *host, void **self)
{
    int *fd = malloc(sizeof *fd);

    if (!fd)
        return PRELOAD_FAILED;
    *fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    host->watch_fd(host, *fd, on_ready);
    *self = fd;
    return PRELOAD_OK;
}

static void destroy(void *self)
{
    close(*(int *)self);
    free(self);
}

static uint32_t abilities(void *self)
{
    return PRELOAD_SEES_EXECS;
}

static int scan(void *self)
{
    return eventfd_write(*(int *)self, 1) == 0 ? PRELOAD_OK : PRELOAD_FAILED;
}

static const struct preload_scanner scanner = {
    .struct_size = sizeof scanner, .abilities = abilities, .scan = scan};

static const struct preload_plugin plugin = {
    .struct_size = sizeof plugin,
    .abi_version = PRELOAD_ABI_VERSION,
    .name = "dawdling",
    .kind = PRELOAD_SCANNER,
    .vtable = &scanner,
    .create = create,
    .destroy = destroy,
};

PRELOAD_PLUGIN(plugin)
