/* A scanner that sees nothing. When it finds its trigger file, as it is made or in a scan, it stops
 * the daemon right there. */
#include <preload-plugin.h>
#include <signal.h>
#include <unistd.h>

static int scan(void *self)
{
    const struct preload_host *host = self;

    if (unlink(host->option_text(host, "trigger")) == 0)
        (void)raise(SIGSTOP);
    return PRELOAD_OK;
}

static int create(const struct preload_host *host, void **self)
{
    *self = (void *)host;
    return scan(*self);
}

static const struct preload_option options[] = {
    {"trigger", PRELOAD_OPTION_TEXT, "", 0, 0, NULL, "The path of the trigger file."},
    {NULL},
};

static const struct preload_scanner scanner = {.struct_size = sizeof scanner, .scan = scan};

static const struct preload_plugin plugin = {
    .struct_size = sizeof plugin,
    .abi_version = PRELOAD_ABI_VERSION,
    .name = "stopping",
    .kind = PRELOAD_SCANNER,
    .options = options,
    .option_size = sizeof *options,
    .vtable = &scanner,
    .create = create,
};

PRELOAD_PLUGIN(plugin)
