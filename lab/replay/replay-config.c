/* The configuration of a replay: the defaults or a file, then a recording's settings, then --set,
 * and then a predictor's own. */
#include <string.h>

#include "config/settings.h"
#include "lab/replay/replay.h"
#include "util/error.h"
#include "util/text.h"

static const char *const default_predictors[] = {"markov", "naive", NULL};

/* The other settings are of the scanners, the fetch engine or the real machine, none of which a
 * replay has; or they choose apps and files, which whoever made the trace has done already. */
static const char *const settings_with_effect[] = {
    "model.cycle",     "model.halflife",   "model.maxsize",    "model.memtotal",
    "model.memfree",   "model.memcached",  "model.formula",    "model.budget",
    "model.hold",      "model.window",     "model.confidence", "model.maxapps",
    "model.documents", "system.dopredict", "apps.always",      NULL,
};

/* ---- Predictors ---- */

/* A setting is named SECTION.KEY, and no option of a plugin or argument of a class has a dot. */
static gboolean is_setting(const char *assignment)
{
    return assignment[strcspn(assignment, ".=")] == '.';
}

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
    return is_setting(sides[0]) ? override_setting(instance, sides[0], sides[1], error)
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
        if (is_setting(*options))
            g_strv_builder_add(all, *options);
        else
            g_string_append_printf(arguments, "%s ", *options);
    }
    g_strv_builder_add(all, script);
    g_strv_builder_add(all, g_strchomp(arguments->str));
    return g_strv_builder_end(all);
}

static InstanceConfig *copy_instance(const char *label, const InstanceConfig *original)
{
    InstanceConfig *copy = instance_config_new(label, original->plugin);
    GHashTableIter options;
    gpointer name, value;

    g_hash_table_iter_init(&options, original->options);
    while (g_hash_table_iter_next(&options, &name, &value))
        g_hash_table_insert(copy->options, g_strdup(name), g_strdup(value));
    /* A replay must give the same result on a busy machine, and has no privileges to give up. */
    if (g_str_equal(copy->plugin->descriptor.name, "python")) {
        instance_config_set(copy, "wait", "86400", NULL);
        if (g_strcmp0(g_hash_table_lookup(copy->options, "user"), "auto") == 0)
            instance_config_set(copy, "user", "", NULL);
    }
    return copy;
}

/* `name` is a label of the file, whose options it then has, or else a plugin. */
static InstanceConfig *make_instance(const Config *file, const char *label, const char *name,
                                     Loader *loader, GError **error)
{
    for (guint i = 0; i < file->predictors->len + file->shadow->len; i++) {
        if (g_str_equal(config_predictor_at(file, i)->label, name))
            return copy_instance(label, config_predictor_at(file, i));
    }
    const Plugin *plugin = loader_get(loader, name, PRELOAD_PREDICTOR, error);
    return plugin ? instance_config_new(label, plugin) : NULL;
}

static gboolean add_predictor(GPtrArray *chosen, const Config *file, const char *spec,
                              Loader *loader, GError **error)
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
    for (guint i = 0; i < chosen->len; i++) {
        if (g_str_equal(((InstanceConfig *)chosen->pdata[i])->label, label))
            return fail(error, "\"%s\" is given twice; label each, as in a=markov,b=markov", label);
    }
    if (chosen->len == REPLAY_MAX_PREDICTORS)
        return fail(error, "more than the limit of %d predictors", REPLAY_MAX_PREDICTORS);

    InstanceConfig *instance =
        make_instance(file, label, is_script ? "python" : name, loader, error);
    if (!instance)
        return FALSE;
    g_ptr_array_add(chosen, instance);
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

    g_autoptr(GPtrArray) chosen =
        g_ptr_array_new_with_free_func((GDestroyNotify)instance_config_free);
    g_autofree char *list =
        options->predictors ? g_strjoinv(",", (char **)options->predictors) : NULL;
    g_auto(GStrv) specs = list ? g_strsplit(list, ",", -1) : g_strdupv((GStrv)default_predictors);
    for (guint i = 0; specs[i]; i++) {
        /* A default that is not installed is left out. */
        if (!add_predictor(chosen, config, g_strstrip(specs[i]), options->loader,
                           list ? error : NULL) &&
            list)
            return FALSE;
    }
    g_ptr_array_set_size(config->shadow, 0);
    g_ptr_array_unref(config->predictors);
    config->predictors = g_steal_pointer(&chosen);
    return config->predictors->len > 0 || fail(error, list ? "--predictor names no predictor"
                                                           : "name a predictor with --predictor");
}

static gboolean has_own_settings(const InstanceConfig *predictor)
{
    const Setting *setting = settings;

    while (setting->option.name && !g_hash_table_contains(predictor->options, setting->option.name))
        setting++;
    return setting->option.name != NULL;
}

gboolean replay_runs(const Replay *replay, const InstanceConfig *predictor)
{
    return replay->own ? predictor == replay->own : !has_own_settings(predictor);
}

/* ---- Settings ---- */

/* Key -> value, of what the file has other than the default. */
static GHashTable *list_changes(const Config *wanted)
{
    GHashTable *changes = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    g_autoptr(Config) defaults = config_new();

    for (const Setting *setting = settings; setting->option.name; setting++) {
        g_autofree char *value = setting_text(setting, wanted);
        g_autofree char *usual = setting_text(setting, defaults);
        if (!g_str_equal(value, usual) ||
            (setting->form == SETTING_PERCENT && wanted->sets_percentages))
            g_hash_table_insert(changes, g_strdup(setting->option.name), g_steal_pointer(&value));
    }
    return changes;
}

/* Takes the settings of `more`, which may be NULL. */
static void add_changes(GHashTable *changes, GHashTable *more)
{
    for (const Setting *setting = settings; more && setting->option.name; setting++) {
        const char *value = g_hash_table_lookup(more, setting->option.name);
        if (value)
            g_hash_table_insert(changes, g_strdup(setting->option.name), g_strdup(value));
    }
}

static gboolean add_assignments(GHashTable *changes, char *const *assignments, GError **error)
{
    g_autoptr(Config) scratch = config_new();

    for (; assignments && *assignments; assignments++) {
        g_auto(GStrv) sides = g_strsplit(*assignments, "=", 2);
        if (g_strv_length(sides) != 2)
            return fail(error, "--set takes KEY=VALUE, as in model.cycle=10, not \"%s\"",
                        *assignments);
        if (!config_set(scratch, sides[0], sides[1], error))
            return FALSE;
        g_hash_table_insert(changes, g_strdup(sides[0]), g_strdup(sides[1]));
    }
    return TRUE;
}

/* The file is read only here, since it may be a pipe. */
Config *replay_load_config(const ReplayOptions *options, GError **error)
{
    g_autoptr(GHashTable) changes = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    g_autoptr(Config) config = options->conffile
                                   ? config_load(options->conffile, 0, options->loader, error)
                                   : config_new();

    if (!config || !add_assignments(changes, options->settings, error) ||
        !choose_predictors(config, options, error))
        return NULL;
    return g_steal_pointer(&config);
}

char *replay_list_ignored_keys(const ReplayOptions *options, const Config *wanted,
                               gboolean of_recording)
{
    g_autoptr(GHashTable) changes = list_changes(wanted);
    GString *list = g_string_new(options->conffile ? "scanners, fetcher, holder" : "");

    add_assignments(changes, options->settings, NULL);
    for (guint i = 0; i < wanted->predictors->len; i++)
        add_changes(changes, config_predictor_at(wanted, i)->options);
    /* It bears on programs that were running before the daemon, and only a recording has those. */
    if (of_recording)
        g_hash_table_remove(changes, "model.loadtime");
    for (const Setting *setting = settings; setting->option.name; setting++) {
        if (g_hash_table_contains(changes, setting->option.name) &&
            !g_strv_contains(settings_with_effect, setting->option.name))
            g_string_append_printf(list, "%s%s", list->len ? ", " : "", setting->option.name);
    }
    return g_string_free(list, FALSE);
}

Config *replay_make_config(Replay *replay, GHashTable *recorded, GError **error)
{
    const Config *wanted = replay->wanted;
    g_autoptr(GHashTable) changes = list_changes(wanted);
    g_autoptr(Config) config = config_new();

    add_changes(changes, recorded);
    add_assignments(changes, replay->options->settings, NULL);
    add_changes(changes, replay->own ? replay->own->options : NULL);
    for (const Setting *setting = settings; setting->option.name; setting++) {
        const char *value = g_hash_table_lookup(changes, setting->option.name);
        if (value && !config_set(config, setting->option.name, value, error))
            return NULL;
    }
    /* Whoever made the trace has chosen its apps already. */
    config->minsize_bytes = 0;
    config_set(config, "system.exeprefix", "", NULL);
    config_set(config, "apps.never", "", NULL);

    for (guint i = 0; i < wanted->predictors->len + wanted->shadow->len; i++) {
        const InstanceConfig *predictor = config_predictor_at(wanted, i);
        if (replay_runs(replay, predictor))
            g_ptr_array_add(i < wanted->predictors->len ? config->predictors : config->shadow,
                            copy_instance(predictor->label, predictor));
    }
    replay->configured_budget_bytes = config->budget_bytes;
    replay->names_budget = g_hash_table_contains(changes, "model.budget");
    replay->names_hold = g_hash_table_contains(changes, "model.hold");
    return g_steal_pointer(&config);
}
