/* A plugin that only declares options, built under several names and kinds. */
#include <preload-plugin.h>

static const struct preload_option options[] = {
    {"flag", PRELOAD_OPTION_BOOL, "yes", 0, 0, NULL, "A boolean."},
    {"count", PRELOAD_OPTION_INT, "3", 1, 10, NULL, "A whole number."},
    {"share", PRELOAD_OPTION_REAL, "0.25", 0, 1, NULL, "A number."},
    {"room", PRELOAD_OPTION_SIZE, "4K", 0, 0, NULL, "A size."},
    {"title", PRELOAD_OPTION_TEXT, "", 0, 0, NULL, "Some text."},
    {"mode", PRELOAD_OPTION_CHOICE, "slow", 0, 0, "slow|fast", "A choice."},
    {NULL},
};

static int fetch(void *self, const struct preload_request *request)
{
    return PRELOAD_OK;
}

const struct preload_fetcher fetcher = {sizeof fetcher, fetch};
const struct preload_predictor predictor = {sizeof predictor};

static const struct preload_plugin descriptor = {
    .struct_size = sizeof descriptor,
    .abi_version = PRELOAD_ABI_VERSION,
    .name = NAME,
    .kind = KIND,
    .options = options,
    .option_size = sizeof options[0],
    .vtable = &VTABLE,
};

PRELOAD_PLUGIN(descriptor)
