/* Makes, frees, sets and reads the fields of a Config, as the table of settings describes them. */
#include "config/settings.h"
#include "config/value.h"
#include "util/error.h"
#include "util/text.h"

static GPtrArray *new_instance_list(void)
{
    return g_ptr_array_new_with_free_func((GDestroyNotify)instance_config_free);
}

static void free_rules(Config *config)
{
    g_strfreev(config->exeprefix);
    g_strfreev(config->mapprefix);
    g_strfreev(config->always);
    g_strfreev(config->never);
    g_strfreev(config->hold_mounts);
}

void config_expand_rules(Config *config)
{
    free_rules(config);
    config->exeprefix = rules_expand_prefixes(config->written.exeprefix);
    config->mapprefix = rules_expand_prefixes(config->written.mapprefix);
    config->always = rules_expand_patterns(config->written.always);
    config->hold_mounts = rules_expand_mount_points(config->written.hold_mounts);
    config->never = rules_expand_patterns(config->written.never);
}

Config *config_new(void)
{
    Config *config = g_new0(Config, 1);

    for (const Setting *setting = settings; setting->option.name; setting++) {
        if (!setting_set(setting, config, setting->option.default_value, NULL))
            g_error("the default of %s is not valid", setting->option.name);
    }
    config_expand_rules(config);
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
        else if (setting->option.type == PRELOAD_OPTION_TEXT && setting->form != SETTING_LIMIT)
            g_free(G_STRUCT_MEMBER(char *, config, setting->offset));
    }
    free_rules(config);
    g_ptr_array_unref(config->scanners);
    g_ptr_array_unref(config->predictors);
    g_ptr_array_unref(config->shadow);
    instance_config_free(config->fetcher);
    instance_config_free(config->holder);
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
    config->sets_percentages |= setting->form == SETTING_PERCENT;
    if (!setting_set(setting, config, text, error)) {
        g_prefix_error(error, "%s ", key);
        return FALSE;
    }
    if (setting_is_list(setting))
        config_expand_rules(config);
    return TRUE;
}

BudgetFormula config_formula(const Config *config)
{
    if (config->formula != FORMULA_AUTO)
        return config->formula;
    return config->sets_percentages ? FORMULA_THESIS : FORMULA_ROOM;
}

const InstanceConfig *config_predictor_at(const Config *config, guint index)
{
    guint drivers = config->predictors->len;

    return index < drivers ? config->predictors->pdata[index]
                           : config->shadow->pdata[index - drivers];
}

char *config_lookup(const Config *config, const InstanceConfig *instance, const char *name)
{
    const char *option = instance ? g_hash_table_lookup(instance->options, name) : NULL;
    if (option)
        return g_strdup(option);

    const Setting *setting = setting_find(name);
    return setting ? setting_text(setting, config) : NULL;
}
