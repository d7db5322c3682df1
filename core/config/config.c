#include "config/config.h"

#include "config/value.h"
#include "util/error.h"
#include "util/text.h"

InstanceConfig *instance_config_new(const char *label, const Plugin *plugin)
{
    InstanceConfig *instance = g_new0(InstanceConfig, 1);

    instance->label = g_strdup(label);
    instance->plugin = plugin;
    instance->options = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    for (const struct preload_option *option = plugin->descriptor.options; option->name; option++)
        g_hash_table_insert(instance->options, g_strdup(option->name), value_default(option));
    return instance;
}

gboolean instance_config_set(InstanceConfig *instance, const char *name, const char *text,
                             GError **error)
{
    const struct preload_plugin *descriptor = &instance->plugin->descriptor;
    g_autoptr(GPtrArray) known = g_ptr_array_new();

    for (const struct preload_option *option = descriptor->options; option->name; option++) {
        g_ptr_array_add(known, (gpointer)option->name);
        if (!g_str_equal(option->name, name))
            continue;
        char *checked = value_check(option, text, error);
        if (!checked) {
            g_prefix_error(error, "plugins.%s.%s ", instance->label, name);
            return FALSE;
        }
        g_hash_table_insert(instance->options, g_strdup(name), checked);
        return TRUE;
    }

    g_autofree char *shown = text_inert(name);
    g_autofree char *hint = suggest_word(name, known);
    return fail(error, "unknown key '%s' among the options of %s; %s", shown, descriptor->name,
                hint);
}

void instance_config_free(InstanceConfig *instance)
{
    if (!instance)
        return;
    g_free(instance->label);
    g_hash_table_unref(instance->options);
    g_free(instance);
}
