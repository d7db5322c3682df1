#include "config/config.h"

#include "config/settings.h"
#include "config/value.h"
#include "util/error.h"
#include "util/text.h"

static GPtrArray *new_instance_list(void)
{
    return g_ptr_array_new_with_free_func((GDestroyNotify)instance_config_free);
}

Config *config_new(void)
{
    Config *config = g_new0(Config, 1);

    for (const Setting *setting = settings; setting->option.name; setting++) {
        if (!setting_set(setting, config, setting->option.default_value, NULL))
            g_error("the default of %s is not valid", setting->option.name);
    }
    config->scanners = new_instance_list();
    config->predictors = new_instance_list();
    config->shadow = new_instance_list();
    return config;
}

void config_free(Config *config)
{
    if (!config)
        return;
    for (const Setting *setting = settings; setting->option.name; setting++) {
        if (setting_is_list(setting))
            g_strfreev(*setting_list(setting, config));
        else if (setting->option.type == PRELOAD_OPTION_TEXT)
            g_free(G_STRUCT_MEMBER(char *, config, setting->offset));
    }
    g_ptr_array_unref(config->scanners);
    g_ptr_array_unref(config->predictors);
    g_ptr_array_unref(config->shadow);
    instance_config_free(config->fetcher);
    g_free(config);
}

gboolean config_set(Config *config, const char *key, const char *text, GError **error)
{
    const Setting *setting = setting_find(key);

    if (!setting) {
        g_autoptr(GPtrArray) known = g_ptr_array_new();
        for (setting = settings; setting->option.name; setting++)
            g_ptr_array_add(known, (gpointer)setting->option.name);
        g_autofree char *shown = text_inert(key);
        g_autofree char *hint = suggest_word(key, known);
        return fail(error, "unknown setting '%s'; %s", shown, hint);
    }
    if (setting_set(setting, config, text, error))
        return TRUE;
    g_prefix_error(error, "%s ", key);
    return FALSE;
}

char *config_lookup(const Config *config, const InstanceConfig *instance, const char *name)
{
    const char *option = instance ? g_hash_table_lookup(instance->options, name) : NULL;
    if (option)
        return g_strdup(option);

    const Setting *setting = setting_find(name);
    return setting ? setting_text(setting, config) : NULL;
}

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

gboolean prefix_accepts(char *const *rules, const char *path)
{
    for (; rules && *rules; rules++) {
        gboolean rejects = **rules == '!';
        if (g_str_has_prefix(path, *rules + rejects))
            return !rejects;
    }
    return TRUE;
}

gboolean app_list_matches(char *const *patterns, const char *app)
{
    const char *slash = strrchr(app, '/');
    const char *name = slash ? slash + 1 : app;
    const char *module = strstr(name, " -m ");

    for (; patterns && *patterns; patterns++) {
        if (g_pattern_match_simple(*patterns, strchr(*patterns, '/') ? app : name) ||
            (module && g_pattern_match_simple(*patterns, module + strlen(" -m "))))
            return TRUE;
    }
    return FALSE;
}
