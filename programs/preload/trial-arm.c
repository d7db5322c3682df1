/* Lets a trial of `preloadctl measure` fetch in another way than is configured. Jobs take their
 * fetcher and their settings with them, so only these two are swapped. */
#include "programs/preload/daemon.h"
#include "util/error.h"

/* An item is a fetcher's name, an option of the fetcher, or a setting under `fetch`. */
static gboolean take_item(const Daemon *daemon, char *item, Config *config, GError **error)
{
    char *value = strchr(item, '=');

    if (!value) {
        const Plugin *plugin = loader_get(daemon->loader, item, PRELOAD_FETCHER, error);
        if (plugin) {
            instance_config_free(config->fetcher);
            config->fetcher = instance_config_new(item, plugin);
        }
        return plugin != NULL;
    }
    *value++ = '\0';
    if (g_str_has_prefix(item, "fetch."))
        return config_set(config, item, value, error);
    if (strchr(item, '.'))
        return fail(error, "only the settings under `fetch` can be compared live, not %s", item);
    if (!config->fetcher)
        return fail(error, "name the fetcher before its option %s", item);
    return instance_config_set(config->fetcher, item, value, error);
}

gboolean daemon_use_arm(Daemon *daemon, const char *arm, GError **error)
{
    g_auto(GStrv) items = g_strsplit(arm ? arm : "", ":", -1);

    if (daemon->own_fetcher) {
        instance_unref(daemon->fetcher);
        daemon->fetcher = g_steal_pointer(&daemon->own_fetcher);
        daemon->config->fetch = daemon->own_fetch_settings;
        g_clear_pointer(&daemon->arm_config, config_free);
    }
    if (!items[0])
        return TRUE;

    g_autoptr(Config) config = config_new();
    config->fetch = daemon->config->fetch;
    for (char **item = items; *item; item++) {
        if (!take_item(daemon, *item, config, error))
            return FALSE;
    }
    g_autoptr(Instance) fetcher =
        config->fetcher ? instance_new(config, config->fetcher, &(InstanceContext){0}, error)
                        : instance_ref(daemon->fetcher);
    if (!fetcher)
        return FALSE;
    if (!instance_is_on(fetcher))
        return fail(error, "%s is off: %s", fetcher->label, fetcher->off_cause);
    daemon->own_fetcher = daemon->fetcher;
    daemon->own_fetch_settings = daemon->config->fetch;
    daemon->fetcher = g_steal_pointer(&fetcher);
    daemon->config->fetch = config->fetch;
    daemon->arm_config = g_steal_pointer(&config);
    return TRUE;
}
