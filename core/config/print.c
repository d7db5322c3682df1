/* The effective configuration as YAML. */
#include "config/settings.h"
#include "config/value.h"

/* Whether every YAML reader takes it for text without quotes. */
static gboolean is_plain(const char *text)
{
    static const char *const reserved[] = {"true", "false", "yes", "no",   "on",
                                           "off",  "y",     "n",   "null", NULL};
    g_autofree char *lower = g_ascii_strdown(text, -1);

    return (g_ascii_isalpha(*text) || *text == '/') && !g_strv_contains(reserved, lower) &&
           !lower[strspn(lower, G_CSET_a_2_z G_CSET_DIGITS "/._-")];
}

static void append_text(GString *out, const char *text)
{
    if (is_plain(text)) {
        g_string_append(out, text);
        return;
    }

    g_autofree char *valid = g_utf8_make_valid(text, -1);
    g_string_append_c(out, '"');
    for (const char *at = valid; *at; at = g_utf8_next_char(at)) {
        gunichar character = g_utf8_get_char(at);
        /* GLib calls the line and paragraph separators graphic, and YAML breaks lines at them. */
        gboolean visible = g_unichar_isgraph(character) && !g_unichar_isspace(character);

        if (character == '"' || character == '\\')
            g_string_append_printf(out, "\\%c", (char)character);
        else if (character == ' ' || visible)
            g_string_append_unichar(out, character);
        else
            g_string_append_printf(out, "\\U%08X", character);
    }
    g_string_append_c(out, '"');
}

static void append_value(GString *out, const struct preload_option *option, const char *text)
{
    g_string_append_c(out, ' ');
    if (value_is_text(option))
        append_text(out, text);
    else
        g_string_append(out, text);
}

static void append_setting(GString *out, const Setting *setting, const Config *config)
{
    g_autofree char *section = setting_section(setting);

    if (setting_opens_section(setting))
        g_string_append_printf(out, "%s:\n", section);
    g_string_append_printf(out, "  %s:", setting_key(setting));
    if (setting_is_list(setting)) {
        GStrv items = *setting_list(setting, config);

        g_string_append(out, *items ? "" : " []");
        for (; *items; items++) {
            g_string_append(out, "\n    - ");
            append_text(out, *items);
        }
    } else {
        g_autofree char *text = setting_text(setting, config);
        append_value(out, &setting->option, text);
    }
    g_string_append_c(out, '\n');
}

static void append_options(GString *out, const InstanceConfig *instance)
{
    const struct preload_plugin *descriptor = &instance->plugin->descriptor;
    gboolean renamed = !g_str_equal(instance->label, descriptor->name);

    if (!renamed && !descriptor->options->name)
        return;
    g_string_append(out, "\n  ");
    append_text(out, instance->label);
    g_string_append_c(out, ':');
    if (renamed) {
        g_string_append(out, "\n    plugin: ");
        append_text(out, descriptor->name);
    }
    for (const struct preload_option *option = descriptor->options; option->name; option++) {
        g_string_append(out, "\n    ");
        append_text(out, option->name);
        g_string_append_c(out, ':');
        append_value(out, option, g_hash_table_lookup(instance->options, option->name));
    }
}

char *config_to_yaml(const Config *config)
{
    GString *out = g_string_new(NULL);
    g_autoptr(GString) options = g_string_new(NULL);
    Config decided = *config;

    /* The percentages are always printed, which would change what "auto" means. */
    decided.formula = config_formula(config);
    for (const Setting *setting = settings; setting->option.name; setting++)
        append_setting(out, setting, &decided);
    for (RoleId role = 0; role < ROLE_COUNT; role++) {
        g_autoptr(GPtrArray) instances = role_instances(role, config);
        gboolean is_list = !role_is_single(role);

        if (!is_list && instances->len == 0)
            continue;
        g_string_append_printf(out, "%s: %s", roles[role].key, is_list ? "[" : "");
        for (guint i = 0; i < instances->len; i++) {
            const InstanceConfig *instance = instances->pdata[i];

            g_string_append(out, i ? ", " : "");
            append_text(out, instance->label);
            append_options(options, instance);
        }
        g_string_append(out, is_list ? "]\n" : "\n");
    }
    g_string_append_printf(out, "plugins:%s\n", options->len ? options->str : " {}");
    return g_string_free(out, FALSE);
}
