/* A JSON Schema of the configuration, for editors. */
#include "config/caps.h"
#include "config/settings.h"
#include "config/value.h"
#include "util/json.h"

#define SIZE_PATTERN "^[0-9][0-9_.]* *([KkMmGgTt][Ii]?)?[Bb]?$"

static void put_strings(GString *out, const char *key, const char *joined, const char *separator)
{
    g_auto(GStrv) items = g_strsplit(joined, separator, -1);

    json_open(out, key, '[');
    for (char **item = items; *item; item++)
        json_put_text(out, NULL, *item);
    json_close(out, ']');
}

static void put_number_rules(GString *out, const struct preload_option *option, Unit unit)
{
    if (option->type == PRELOAD_OPTION_SIZE) {
        put_strings(out, "type", "integer string", " ");
        json_put_text(out, "pattern", SIZE_PATTERN);
    } else if (unit != UNIT_NONE) {
        gboolean is_time = unit == UNIT_SECONDS || unit == UNIT_HOURS;
        put_strings(out, "type",
                    option->type == PRELOAD_OPTION_INT ? "integer string" : "number string", " ");
        json_put_text(out, "pattern", is_time ? TIME_PATTERN : PERCENT_PATTERN);
    } else {
        json_put_text(out, "type", option->type == PRELOAD_OPTION_INT ? "integer" : "number");
    }
    if (value_has_range(option) || option->type == PRELOAD_OPTION_SIZE)
        json_put_real(out, "minimum", option->min);
    if (value_has_range(option))
        json_put_real(out, "maximum", option->max);
}

static void put_option(GString *out, const char *key, const struct preload_option *option,
                       Unit unit)
{
    g_autofree char *initial = value_default(option);

    json_open(out, key, '{');
    json_put_text(out, "description", option->help ? option->help : "");
    if (option->type == PRELOAD_OPTION_BOOL) {
        json_put_text(out, "type", "boolean");
        json_put_bool(out, "default", g_str_equal(initial, "true"));
    } else if (value_is_text(option)) {
        json_put_text(out, "type", "string");
        if (option->type == PRELOAD_OPTION_CHOICE)
            put_strings(out, "enum", option->choices, "|");
        json_put_text(out, "default", initial);
    } else {
        put_number_rules(out, option, unit);
        json_put_real(out, "default", g_ascii_strtod(initial, NULL));
    }
    json_close(out, '}');
}

static void put_limit(GString *out, const char *key, const struct preload_option *option)
{
    json_open(out, key, '{');
    json_put_text(out, "description", option->help);
    put_strings(out, "type", "integer string boolean", " ");
    json_put_text(out, "pattern", "^(auto|off)$|" SIZE_PATTERN "|" PERCENT_PATTERN);
    json_put_real(out, "minimum", 0);
    json_put_text(out, "default", option->default_value);
    json_close(out, '}');
}

static void put_list(GString *out, const char *key, const char *help, const char *defaults,
                     int max_items)
{
    json_open(out, key, '{');
    json_put_text(out, "description", help);
    put_strings(out, "type", "array string null", " ");
    json_open(out, "items", '{');
    json_put_text(out, "type", "string");
    json_close(out, '}');
    json_put_int(out, "maxItems", max_items);
    put_strings(out, "default", defaults, ";");
    json_close(out, '}');
}

/* Leaves the schema and its "properties" open. */
static void open_mapping(GString *out, const char *key, const char *help, gboolean closed)
{
    json_open(out, key, '{');
    if (help)
        json_put_text(out, "description", help);
    put_strings(out, "type", "object null", " ");
    json_put_bool(out, "additionalProperties", !closed);
    json_open(out, "properties", '{');
}

static void close_mapping(GString *out)
{
    json_close(out, '}');
    json_close(out, '}');
}

static void put_settings(GString *out)
{
    for (const Setting *setting = settings; setting->option.name; setting++) {
        const struct preload_option *option = &setting->option;
        g_autofree char *section = setting_section(setting);

        if (setting_opens_section(setting))
            open_mapping(out, section, NULL, TRUE);
        if (setting_is_list(setting))
            put_list(out, setting_key(setting), option->help, option->default_value,
                     CONFIG_MAX_LIST_ITEMS);
        else if (setting->form == SETTING_LIMIT)
            put_limit(out, setting_key(setting), option);
        else
            put_option(out, setting_key(setting), option, setting->unit);
        if (!setting[1].option.name || setting_opens_section(setting + 1))
            close_mapping(out);
    }
}

static void put_roles(GString *out)
{
    for (RoleId role = 0; role < ROLE_COUNT; role++) {
        g_auto(GStrv) names = role_default_names(role);
        g_autofree char *defaults = g_strjoinv(";", names);
        const struct preload_option one = {
            .type = PRELOAD_OPTION_TEXT, .default_value = defaults, .help = roles[role].help};

        if (role_is_single(role))
            put_option(out, roles[role].key, &one, UNIT_NONE);
        else
            put_list(out, roles[role].key, roles[role].help, defaults, CONFIG_MAX_INSTANCES);
    }
}

static void put_plugins(GString *out, Loader *loader)
{
    g_auto(GStrv) names = loader_list(loader);

    open_mapping(out, "plugins", "Options, by plugin name or by a label of your own.", FALSE);
    for (char **name = names; *name; name++) {
        const Plugin *plugin = loader_get(loader, *name, 0, NULL);
        const struct preload_option runs = {.type = PRELOAD_OPTION_TEXT,
                                            .default_value = *name,
                                            .help = "The plugin that this label runs."};
        if (!plugin)
            continue;
        open_mapping(out, *name, plugin->descriptor.summary, TRUE);
        put_option(out, "plugin", &runs, UNIT_NONE);
        for (const struct preload_option *option = plugin->descriptor.options; option->name;
             option++)
            put_option(out, option->name, option, UNIT_NONE);
        close_mapping(out);
    }
    close_mapping(out);
}

char *config_schema(Loader *loader)
{
    GString *out = g_string_new(NULL);

    open_mapping(out, NULL, "The configuration of the preload daemon.", TRUE);
    put_settings(out);
    put_roles(out);
    put_plugins(out, loader);
    json_close(out, '}');
    json_put_text(out, "$schema", "http://json-schema.org/draft-07/schema#");
    json_close(out, '}');
    g_string_append_c(out, '\n');
    return g_string_free(out, FALSE);
}
