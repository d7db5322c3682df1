/* Any bytes are refused with a cause, or load to something that survives printing. */
#include "../core/config/from-bytes.h"
#include "util/log.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static Loader *loader;
    char *directories[] = {TEST_PLUGIN_DIR, NULL};

    if (!loader)
        loader = loader_new(directories);
    log_set_level(0);

    g_autoptr(GError) error = NULL;
    g_autoptr(Config) config = config_from_bytes("input", (const char *)data, size, loader, &error);
    if (!config) {
        g_assert_true(g_utf8_validate(error->message, -1, NULL));
        g_assert_null(strchr(error->message, '\033'));
        return 0;
    }

    g_autofree char *printed = config_to_yaml(config);
    g_autoptr(Config) again =
        config_from_bytes("printed", printed, strlen(printed), loader, &error);
    g_assert_no_error(error);
    g_autofree char *reprinted = config_to_yaml(again);
    g_assert_cmpstr(printed, ==, reprinted);
    return 0;
}
