/* Every key as Markdown tables: the reference in docs/configuration.md. */
#include "config/settings.h"
#include "config/value.h"

#define TABLE_HEAD "\n| Key | Default | Takes | Meaning |\n|---|---|---|---|\n"

static void append_row(GString *out, const char *key, const char *initial, const char *takes,
                       const char *help)
{
    g_autoptr(GString) meaning = g_string_new(help);

    g_string_replace(meaning, "|", "\\|", 0);
    g_string_append_printf(out, "| `%s` | `%s` | %s | %s |\n", key, *initial ? initial : "\"\"",
                           takes, meaning->str);
}

static void append_option(GString *out, const char *key, const struct preload_option *option)
{
    g_autofree char *takes = value_describe(option);

    append_row(out, key, option->default_value, takes, option->help);
}

static void append_list(GString *out, const char *key, GStrv defaults, const char *help)
{
    g_autofree char *joined = g_strjoinv(", ", defaults);
    g_autofree char *initial = g_strconcat("[", joined, "]", NULL);

    append_row(out, key, initial, "a list", help);
}

static void append_settings(GString *out)
{
    g_autoptr(Config) defaults = config_new();

    for (const Setting *setting = settings; setting->option.name; setting++) {
        g_autofree char *section = setting_section(setting);
        g_autofree char *takes = setting_describe(setting);

        if (setting_opens_section(setting))
            g_string_append_printf(out, "\n### `%s`\n" TABLE_HEAD, section);
        if (setting_is_list(setting))
            append_list(out, setting_key(setting), *setting_list(setting, defaults),
                        setting->option.help);
        else
            append_row(out, setting_key(setting), setting->option.default_value, takes,
                       setting->option.help);
    }
}

static void append_plugin(GString *out, const struct preload_plugin *descriptor)
{
    g_string_append_printf(out, "\n### `plugins.%s`\n\nA %s. %s\n", descriptor->name,
                           plugin_kind_name(descriptor->kind),
                           descriptor->summary ? descriptor->summary : "");
    g_string_append(out, descriptor->options->name ? TABLE_HEAD : "\nIt has no options.\n");
    for (const struct preload_option *option = descriptor->options; option->name; option++)
        append_option(out, option->name, option);
}

char *config_reference(Loader *loader)
{
    GString *out = g_string_new("### Top level\n" TABLE_HEAD);
    g_auto(GStrv) installed = loader_list(loader);

    for (RoleId role = 0; role < ROLE_COUNT; role++) {
        g_auto(GStrv) names = role_default_names(role);

        if (role_is_single(role))
            append_row(out, roles[role].key, names[0], "a name", roles[role].help);
        else
            append_list(out, roles[role].key, names, roles[role].help);
    }
    append_settings(out);
    for (char **name = installed; *name; name++) {
        const Plugin *plugin = loader_get(loader, *name, 0, NULL);
        if (plugin)
            append_plugin(out, &plugin->descriptor);
    }
    return g_string_free(out, FALSE);
}
