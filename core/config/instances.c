#include "config/instances.h"

#include "build-config.h"
#include "config/caps.h"
#include "config/value.h"
#include "util/error.h"
#include "util/log.h"
#include "util/text.h"

/* What the files say under `plugins: LABEL:`. */
typedef struct {
    const Node *key;
    const Node *plugin; /* the value of `plugin:`, or NULL */
    GPtrArray *options; /* maps, in the order read */
} Label;

typedef struct {
    Config *config;
    Loader *loader;
    GHashTable *labels; /* text -> Label */
    GPtrArray *order;   /* owns the labels */
} Builder;

static void label_free(gpointer data)
{
    Label *label = data;

    g_ptr_array_unref(label->options);
    g_free(label);
}

static gboolean add_label(Builder *builder, const Node *key, Node *options, GError **error)
{
    if (!text_is_name(key->text, ""))
        return fail_at(error, key->place, "a label is 1 to 64 letters, digits, '_' and '-'");
    if (options->type != NODE_MAP && options->type != NODE_NULL)
        return fail_at(error, options->place, "plugins.%s must be a mapping of options", key->text);

    Label *label = g_hash_table_lookup(builder->labels, key->text);
    if (!label && builder->order->len == CONFIG_MAX_INSTANCES)
        return fail_at(error, key->place, "more than the limit of %d labels", CONFIG_MAX_INSTANCES);
    if (!label) {
        label = g_new(Label, 1);
        *label = (Label){key, NULL, g_ptr_array_new()};
        g_ptr_array_add(builder->order, label);
        g_hash_table_insert(builder->labels, key->text, label);
    }
    g_ptr_array_add(label->options, options);
    for (guint i = 0; i < map_length(options); i++) {
        const Node *name = map_key(options, i), *value = map_value(options, i);

        if (value->type != NODE_SCALAR)
            return fail_at(error, name->place, "plugins.%s.%s needs a single value", key->text,
                           name->text);
        if (g_str_equal(name->text, "plugin"))
            label->plugin = value;
    }
    return TRUE;
}

static gboolean set_options(InstanceConfig *instance, const Node *options, GError **error)
{
    for (guint i = 0; i < map_length(options); i++) {
        const Node *name = map_key(options, i), *value = map_value(options, i);
        g_autoptr(GError) cause = NULL;

        if (g_str_equal(name->text, "plugin") ||
            instance_config_set(instance, name->text, value->text, &cause))
            continue;
        gboolean known = g_hash_table_contains(instance->options, name->text);
        return fail_at(error, known ? value->place : name->place, "%s", cause->message);
    }
    return TRUE;
}

static InstanceConfig *make_instance(const Builder *builder, const char *name, const Plugin *plugin,
                                     GError **error)
{
    g_autoptr(InstanceConfig) instance = instance_config_new(name, plugin);
    const Label *label = g_hash_table_lookup(builder->labels, name);

    for (guint i = 0; label && i < label->options->len; i++) {
        if (!set_options(instance, label->options->pdata[i], error))
            return NULL;
    }
    return g_steal_pointer(&instance);
}

static const Plugin *find_plugin(const Builder *builder, const char *name, guint kind,
                                 GError **error)
{
    const Label *label = g_hash_table_lookup(builder->labels, name);

    return loader_get(builder->loader, label && label->plugin ? label->plugin->text : name, kind,
                      error);
}

/* The installed plugin, or the label that names one, that `name` may be a slip for. */
static char *nearest_plugin(const Builder *builder, const char *name)
{
    g_auto(GStrv) installed = loader_list(builder->loader);
    g_autoptr(GPtrArray) known = g_ptr_array_new();

    for (char **plugin = installed; *plugin; plugin++)
        g_ptr_array_add(known, *plugin);
    for (guint i = 0; i < builder->order->len; i++) {
        const Label *label = builder->order->pdata[i];
        if (label->plugin && !g_str_equal(label->key->text, name))
            g_ptr_array_add(known, label->key->text);
    }
    return g_strdup(nearest_word(name, known));
}

static gboolean fail_to_load(const Builder *builder, const Node *name, const GError *cause,
                             GError **error)
{
    const Label *label = g_hash_table_lookup(builder->labels, name->text);
    gboolean missing = cause->code == CORE_ERROR_NOT_FOUND;

    if (missing && label && label->plugin)
        name = label->plugin;
    g_autofree char *nearest = missing ? nearest_plugin(builder, name->text) : NULL;
    if (nearest)
        return fail_at(error, name->place, "%s; did you mean '%s'?", cause->message, nearest);
    return fail_at(error, name->place, "%s", cause->message);
}

/* The role in which a label is used, or ROLE_COUNT. */
static RoleId role_of(const Config *config, const char *label)
{
    for (RoleId role = 0; role < ROLE_COUNT; role++) {
        g_autoptr(GPtrArray) instances = role_instances(role, config);

        for (guint i = 0; i < instances->len; i++) {
            if (g_str_equal(((InstanceConfig *)instances->pdata[i])->label, label))
                return role;
        }
    }
    return ROLE_COUNT;
}

static gboolean enrol(Builder *builder, RoleId role, const char *name, const Plugin *plugin,
                      GError **error)
{
    Config *config = builder->config;
    GPtrArray *const lists[] = {config->scanners, config->predictors, config->shadow};
    InstanceConfig *instance = make_instance(builder, name, plugin, error);

    if (instance && role == ROLE_FETCHER)
        config->fetcher = instance;
    else if (instance && role == ROLE_HOLDER)
        config->holder = instance;
    else if (instance)
        g_ptr_array_add(lists[role], instance);
    return instance != NULL;
}

static gboolean add_named(Builder *builder, RoleId role, const Node *name, GError **error)
{
    g_autoptr(GError) cause = NULL;

    if (name->type != NODE_SCALAR)
        return fail_at(error, name->place, "%s takes plugin names; options go under 'plugins'",
                       roles[role].key);
    const Plugin *plugin = find_plugin(builder, name->text, roles[role].kind, &cause);
    if (!plugin)
        return fail_to_load(builder, name, cause, error);

    RoleId used = role_of(builder->config, name->text);
    if (used == role)
        return fail_at(error, name->place,
                       "'%s' is listed twice; give a second instance a label under 'plugins'",
                       name->text);
    if (used == ROLE_COUNT)
        return enrol(builder, role, name->text, plugin, error);
    warn_at(name->place, "'%s' drives fetching, so it is left out of the shadows", name->text);
    return TRUE;
}

static gboolean add_chosen(Builder *builder, RoleId role, const Node *list, GError **error)
{
    guint count = list->children->len;

    if (list->type == NODE_SCALAR || list->type == NODE_MAP)
        return add_named(builder, role, list, error);
    if (role_is_single(role) && count != 1)
        return fail_at(error, list->place, "%s takes the name of one plugin", roles[role].key);
    if (count > CONFIG_MAX_INSTANCES)
        return fail_at(error, list->place, "%s has more than the limit of %d plugins",
                       roles[role].key, CONFIG_MAX_INSTANCES);
    for (guint i = 0; i < count; i++) {
        if (!add_named(builder, role, list->children->pdata[i], error))
            return FALSE;
    }
    return TRUE;
}

/* Adds the first of "a|b" that was built and is installed, unless the user gave it another role. */
static gboolean add_default(Builder *builder, RoleId role, const char *alternatives, GError **error)
{
    g_auto(GStrv) built = g_strsplit(BUILT_PLUGINS, " ", -1);
    g_auto(GStrv) names = g_strsplit(alternatives, "|", -1);

    for (char **name = names; *name; name++) {
        g_autoptr(GError) cause = NULL;

        if (role_of(builder->config, *name) != ROLE_COUNT)
            break;
        if (!g_strv_contains((const char *const *)built, *name))
            continue;
        const Plugin *plugin = find_plugin(builder, *name, roles[role].kind, &cause);
        if (plugin)
            return enrol(builder, role, *name, plugin, error);
        if (cause->code != CORE_ERROR_NOT_FOUND)
            log_warning("going on without %s: %s", *name, cause->message);
    }
    return TRUE;
}

static gboolean add_defaults(Builder *builder, RoleId role, GError **error)
{
    g_auto(GStrv) defaults = g_strsplit(roles[role].defaults, " ", -1);

    for (char **alternatives = defaults; *alternatives; alternatives++) {
        if (!add_default(builder, role, *alternatives, error))
            return FALSE;
    }
    return TRUE;
}

/* A mistake should show now, not on the day that the plugin is put to use. One file may serve
 * machines with different plugins, so a missing one is an error only if it looks misspelt. */
static gboolean check_unused(const Builder *builder, const Label *label, GError **error)
{
    const char *name = label->key->text;
    g_autoptr(GError) cause = NULL;
    const Plugin *plugin = find_plugin(builder, name, 0, &cause);

    if (plugin) {
        g_autoptr(InstanceConfig) instance = make_instance(builder, name, plugin, error);
        return instance != NULL;
    }
    g_autofree char *nearest = nearest_plugin(builder, label->plugin ? label->plugin->text : name);
    if (nearest && cause->code == CORE_ERROR_NOT_FOUND)
        return fail_to_load(builder, label->key, cause, error);
    warn_at(label->key->place, "ignoring the options of '%s': %s", name, cause->message);
    return TRUE;
}

gboolean instances_build(Config *config, const PluginChoices *choices, Loader *loader,
                         GError **error)
{
    g_autoptr(GHashTable) labels = g_hash_table_new(g_str_hash, g_str_equal);
    g_autoptr(GPtrArray) order = g_ptr_array_new_with_free_func(label_free);
    Builder builder = {config, loader, labels, order};

    for (guint i = 0; i < choices->blocks->len; i++) {
        const Node *block = choices->blocks->pdata[i];
        for (guint entry = 0; entry < map_length(block); entry++) {
            if (!add_label(&builder, map_key(block, entry), map_value(block, entry), error))
                return FALSE;
        }
    }
    /* The user's choices come first, so that the defaults yield to them. */
    for (RoleId role = 0; role < ROLE_COUNT; role++) {
        if (choices->lists[role] && !add_chosen(&builder, role, choices->lists[role], error))
            return FALSE;
    }
    for (RoleId role = 0; role < ROLE_COUNT; role++) {
        if (!choices->lists[role] && !add_defaults(&builder, role, error))
            return FALSE;
    }
    for (guint i = 0; i < order->len; i++) {
        const Label *label = order->pdata[i];
        if (role_of(config, label->key->text) == ROLE_COUNT &&
            !check_unused(&builder, label, error))
            return FALSE;
    }
    return config->fetcher || fail(error, "no fetcher plugin is installed in " PLUGIN_DIR
                                          ": install one, or name its folder with --plugin-dir");
}
