/* The configuration of a replay: the defaults or a file, then a recording's settings, and then the
 * command line. */
#include <string.h>

#include "lab/replay/replay.h"
#include "util/error.h"
#include "util/text.h"

#define DEFAULT_PREDICTORS "markov,naive"

static gboolean is_model_setting(const char *key)
{
    return g_str_has_prefix(key, "model.");
}

/* Lets one predictor see its own value of a core setting, such as model.halflife. */
static gboolean override_setting(InstanceConfig *instance, const char *key, const char *text,
                                 GError **error)
{
    g_autoptr(Config) scratch = config_new();

    if (!config_set(scratch, key, text, error))
        return FALSE;
    g_hash_table_insert(instance->options, g_strdup(key), config_lookup(scratch, NULL, key));
    return TRUE;
}

static gboolean set_option(InstanceConfig *instance, const char *assignment, GError **error)
{
    g_auto(GStrv) sides = g_strsplit(assignment, "=", 2);

    if (g_strv_length(sides) != 2)
        return fail(error, "\"%s\" is not OPTION=VALUE", assignment);
    return is_model_setting(sides[0]) ? override_setting(instance, sides[0], sides[1], error)
                                      : instance_config_set(instance, sides[0], sides[1], error);
}

/* FILE.py stands for the python plugin, and what follows for the arguments of the file's class. */
static GStrv spell_out_script(const char *path, char *const *options)
{
    g_autoptr(GStrvBuilder) all = g_strv_builder_new();
    g_autoptr(GString) arguments = g_string_new("arguments=");
    g_autofree char *whole_path = g_canonicalize_filename(path, NULL);
    g_autofree char *script = g_strconcat("script=", whole_path, NULL);

    for (; *options; options++) {
        if (is_model_setting(*options))
            g_strv_builder_add(all, *options);
        else
            g_string_append_printf(arguments, "%s ", *options);
    }
    g_strv_builder_add(all, script);
    g_strv_builder_add(all, g_strchomp(arguments->str));
    return g_strv_builder_end(all);
}

static gboolean add_predictor(Config *config, const char *spec, Loader *loader, GError **error)
{
    g_auto(GStrv) parts = g_strsplit(spec, ":", -1);

    if (!parts[0])
        return fail(error, "a predictor's name is empty");
    g_auto(GStrv) names = g_strsplit(parts[0], "=", 2);
    gboolean labelled = names[0] && names[1];
    const char *name = labelled ? names[1] : parts[0];
    gboolean is_script = g_str_has_suffix(name, ".py");
    const char *last_slash = is_script ? strrchr(parts[0], '/') : NULL;
    const char *label = labelled ? names[0] : spec + (last_slash ? last_slash + 1 - parts[0] : 0);
    if (labelled && !text_is_name(label, "."))
        return fail(error, "the label \"%s\" may hold only letters, digits, '_', '-' and '.'",
                    label);
    for (guint i = 0; i < config->predictors->len; i++) {
        if (g_str_equal(((InstanceConfig *)config->predictors->pdata[i])->label, label))
            return fail(error, "\"%s\" is given twice; label each, as in a=markov,b=markov", label);
    }
    if (config->predictors->len == REPLAY_MAX_PREDICTORS)
        return fail(error, "more than the limit of %d predictors", REPLAY_MAX_PREDICTORS);

    const Plugin *plugin =
        loader_get(loader, is_script ? "python" : name, PRELOAD_PREDICTOR, error);
    if (!plugin)
        return FALSE;
    InstanceConfig *instance = instance_config_new(label, plugin);
    g_ptr_array_add(config->predictors, instance);
    g_auto(GStrv) options = is_script ? spell_out_script(name, parts + 1) : g_strdupv(parts + 1);
    for (guint i = 0; options[i]; i++) {
        if (!set_option(instance, options[i], error)) {
            g_prefix_error(error, "%s: ", spec);
            return FALSE;
        }
    }
    return TRUE;
}

static gboolean choose_predictors(Config *config, const ReplayOptions *options, GError **error)
{
    if (options->conffile && !options->predictors)
        return config->predictors->len + config->shadow->len > 0 ||
               fail(error, "%s names no predictor", options->conffile);

    g_autofree char *list = options->predictors ? g_strjoinv(",", (char **)options->predictors)
                                                : g_strdup(DEFAULT_PREDICTORS);
    g_auto(GStrv) specs = g_strsplit(list, ",", -1);
    g_ptr_array_set_size(config->predictors, 0);
    g_ptr_array_set_size(config->shadow, 0);
    for (guint i = 0; specs[i]; i++) {
        if (!add_predictor(config, g_strstrip(specs[i]), options->loader, error))
            return FALSE;
    }
    return specs[0] || fail(error, "--predictor names no predictor");
}

static gboolean apply_settings(Config *config, const ReplayOptions *options, GHashTable *recorded,
                               GError **error)
{
    g_autoptr(GList) keys = recorded ? g_hash_table_get_keys(recorded) : NULL;

    for (const GList *key = keys; key; key = key->next) {
        if (!config_set(config, key->data, g_hash_table_lookup(recorded, key->data), error))
            return FALSE;
    }
    for (char *const *setting = options->settings; setting && *setting; setting++) {
        g_auto(GStrv) sides = g_strsplit(*setting, "=", 2);
        if (g_strv_length(sides) != 2 || !is_model_setting(sides[0]))
            return fail(error, "--set takes a key of the model, as in model.cycle=10, not \"%s\"",
                        *setting);
        if (!config_set(config, sides[0], sides[1], error))
            return FALSE;
    }
    return TRUE;
}

Config *replay_make_config(const ReplayOptions *options, GHashTable *recorded, GError **error)
{
    g_autoptr(Config) config = options->conffile
                                   ? config_load(options->conffile, 0, options->loader, error)
                                   : config_new();

    if (!config || !apply_settings(config, options, recorded, error) ||
        !choose_predictors(config, options, error))
        return NULL;
    /* Whoever made the trace has chosen its apps already. */
    config->minsize_bytes = 0;
    config_set(config, "system.exeprefix", "", NULL);
    config_set(config, "apps.never", "", NULL);
    return g_steal_pointer(&config);
}
