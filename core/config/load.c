/* Finds the files, and lays each over the defaults in turn. */
#include "build-config.h"
#include "config/caps.h"
#include "config/instances.h"
#include "config/readers.h"
#include "config/source.h"
#include "config/value.h"
#include "trust.h"
#include "util/error.h"

typedef struct {
    Config *config;
    PluginChoices choices;
    GPtrArray *documents; /* kept to the end, for the places in errors */
    ConfigFlags flags;
    gsize drop_in_bytes;
} Load;

static Load load_begin(ConfigFlags flags)
{
    return (Load){
        .config = config_new(),
        .choices.blocks = g_ptr_array_new(),
        .documents = g_ptr_array_new_with_free_func((GDestroyNotify)document_free),
        .flags = flags,
    };
}

static void load_clear(Load *load)
{
    config_free(load->config);
    g_ptr_array_unref(load->choices.blocks);
    g_ptr_array_unref(load->documents);
}
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Load, load_clear)

static Config *load_finish(Load *load, Loader *loader, GError **error)
{
    if (!instances_build(load->config, &load->choices, loader, error))
        return NULL;
    config_expand_rules(load->config);
    return g_steal_pointer(&load->config);
}

/* `section` is NULL at the top level. */
static gboolean fail_unknown_key(const char *section, const Node *key, GError **error)
{
    g_autoptr(GPtrArray) known = g_ptr_array_new_with_free_func(g_free);

    for (const Setting *setting = settings; setting->option.name; setting++) {
        g_autofree char *own_section = setting_section(setting);

        if (g_str_equal(setting_key(setting), key->text) ||
            g_str_equal(setting->option.name, key->text))
            return fail_at(error, key->place, "unknown key '%s' here; put '%s' under '%s'",
                           key->text, setting_key(setting), own_section);
        if (section && g_str_equal(section, own_section))
            g_ptr_array_add(known, g_strdup(setting_key(setting)));
        else if (!section && setting_opens_section(setting))
            g_ptr_array_add(known, g_steal_pointer(&own_section));
    }
    for (RoleId role = 0; role <= ROLE_COUNT; role++) {
        const char *name = role < ROLE_COUNT ? roles[role].key : "plugins";

        if (!section)
            g_ptr_array_add(known, g_strdup(name));
        else if (g_str_equal(name, key->text))
            return fail_at(error, key->place, "unknown key '%s' here; put it at the top level",
                           name);
    }

    g_autofree char *hint = suggest_word(key->text, known);
    return fail_at(error, key->place, "unknown key '%s'%s%s; %s", key->text, section ? " in " : "",
                   section ? section : "", hint);
}

static gboolean apply_list(Config *config, const Setting *setting, const Node *list, GError **error)
{
    g_autoptr(GStrvBuilder) items = g_strv_builder_new();
    const char *name = setting->option.name;

    if (list->type == NODE_MAP)
        return fail_at(error, list->place, "%s must be a list", name);
    if (list->children->len > CONFIG_MAX_LIST_ITEMS)
        return fail_at(error, list->place, "%s has more than the limit of %d items", name,
                       CONFIG_MAX_LIST_ITEMS);
    for (guint i = 0; i < list->children->len; i++) {
        const Node *item = list->children->pdata[i];
        g_autoptr(GError) cause = NULL;

        if (item->type != NODE_SCALAR)
            return fail_at(error, item->place, "each item of %s must be a piece of text", name);
        if (!setting_check_item(setting, item->text, &cause))
            return fail_at(error, item->place, "%s %s", name, cause->message);
        g_strv_builder_add(items, item->text);
    }
    g_strfreev(*setting_list(setting, config));
    *setting_list(setting, config) = g_strv_builder_end(items);
    return TRUE;
}

static gboolean apply_setting(Config *config, const char *section, const Node *key,
                              const Node *value, GError **error)
{
    g_autofree char *name = g_strconcat(section, ".", key->text, NULL);
    const Setting *setting = setting_find(name);
    g_autoptr(GError) cause = NULL;

    if (!setting)
        return fail_unknown_key(section, key, error);
    if (value->type == NODE_SCALAR)
        return config_set(config, name, value->text, &cause) ||
               fail_at(error, value->place, "%s", cause->message);
    if (setting_is_list(setting))
        return apply_list(config, setting, value, error);

    g_autofree char *wanted = setting_describe(setting);
    return fail_at(error, value->place, "%s needs a single value: %s", name, wanted);
}

static gboolean is_section(const char *name)
{
    for (const Setting *setting = settings; setting->option.name; setting++) {
        g_autofree char *section = setting_section(setting);
        if (g_str_equal(section, name))
            return TRUE;
    }
    return FALSE;
}

static gboolean apply_top_level(Load *load, const Node *key, Node *value, GError **error)
{
    gboolean is_plugins = g_str_equal(key->text, "plugins");

    for (RoleId role = 0; role < ROLE_COUNT; role++) {
        if (g_str_equal(key->text, roles[role].key)) {
            load->choices.lists[role] = value;
            return TRUE;
        }
    }
    if (!is_plugins && !is_section(key->text))
        return fail_unknown_key(NULL, key, error);
    if (value->type != NODE_MAP && value->type != NODE_NULL)
        return fail_at(error, value->place, "%s must be a mapping, written as 'key: value'",
                       key->text);
    if (is_plugins) {
        g_ptr_array_add(load->choices.blocks, value);
        return TRUE;
    }
    for (guint i = 0; i < map_length(value); i++) {
        if (!apply_setting(load->config, key->text, map_key(value, i), map_value(value, i), error))
            return FALSE;
    }
    return TRUE;
}

/* Parses YAML or a 0.6.4 key file, whichever the bytes hold. */
static Document *parse_document(const char *name, const char *bytes, gsize length, GError **error)
{
    g_autoptr(Document) document = document_new(name);

    if (length > CONFIG_MAX_FILE_BYTES) {
        fail(error, "%s: the file is larger than the limit of %d bytes", document->name,
             CONFIG_MAX_FILE_BYTES);
        return NULL;
    }

    const char *flaw = NULL;
    document->text = source_decode(bytes, length, &flaw);
    if (flaw) {
        fail_at(error, place_at_offset(document, strlen(document->text)), "%s", flaw);
        return NULL;
    }
    if (!(keyfile_detect(document) ? keyfile_read : yaml_read)(document, error))
        return NULL;
    return g_steal_pointer(&document);
}

static gboolean apply_text(Load *load, const char *name, const char *bytes, gsize length,
                           GError **error)
{
    Document *document = parse_document(name, bytes, length, error);
    if (!document)
        return FALSE;
    g_ptr_array_add(load->documents, document);

    const Node *root = document->root;
    if (!root || root->type == NODE_NULL)
        return TRUE;
    if (root->type != NODE_MAP)
        return fail_at(error, root->place, "the file must be a mapping, written as 'key: value'");
    for (guint i = 0; i < map_length(root); i++) {
        if (!apply_top_level(load, map_key(root, i), map_value(root, i), error))
            return FALSE;
    }
    return TRUE;
}

static gboolean apply_file(Load *load, const char *path, gboolean is_drop_in, GError **error)
{
    if ((load->flags & CONFIG_CHECK_TRUST) && !trust_check(path, error))
        return FALSE;

    g_autoptr(GString) bytes = source_read(path, error);
    if (!bytes)
        return FALSE;
    load->drop_in_bytes += is_drop_in ? bytes->len : 0;
    if (load->drop_in_bytes > CONFIG_MAX_DROP_IN_BYTES)
        return fail(error, "%s: the drop-ins are larger than the limit of %d bytes in all", path,
                    CONFIG_MAX_DROP_IN_BYTES);
    return apply_text(load, path, bytes->str, bytes->len, error);
}

static int compare_paths(gconstpointer a, gconstpointer b, gpointer unused)
{
    return strcmp(a, b);
}

static gboolean apply_drop_ins(Load *load, const char *folder, GError **error)
{
    if (!g_file_test(folder, G_FILE_TEST_IS_DIR))
        return TRUE;

    g_autoptr(GDir) listing = g_dir_open(folder, 0, error);
    g_autoptr(GTree) paths = g_tree_new_full(compare_paths, NULL, g_free, NULL);
    if (!listing)
        return FALSE;
    for (const char *name; (name = g_dir_read_name(listing));) {
        if (*name == '.' || !(g_str_has_suffix(name, ".yaml") || g_str_has_suffix(name, ".yml")))
            continue;
        if (g_tree_nnodes(paths) == CONFIG_MAX_DROP_INS)
            return fail(error, "%s: more than the limit of %d drop-ins", folder,
                        CONFIG_MAX_DROP_INS);
        g_tree_insert(paths, g_build_filename(folder, name, NULL), NULL);
    }
    for (GTreeNode *path = g_tree_node_first(paths); path; path = g_tree_node_next(path)) {
        if (!apply_file(load, g_tree_node_key(path), TRUE, error))
            return FALSE;
    }
    return TRUE;
}

/* Packages put their drop-ins in preload.yaml.d, whichever file the machine uses. */
static char *drop_in_folder(const char *path)
{
    int length = (int)strlen(path);

    if (g_str_has_suffix(path, ".conf"))
        return g_strdup_printf("%.*s.yaml.d", length - (int)strlen(".conf"), path);
    return g_strconcat(path, ".d", NULL);
}

Config *config_load(const char *path, ConfigFlags flags, Loader *loader, GError **error)
{
    g_auto(Load) load = load_begin(flags);

    if (!path || !*path)
        return load_finish(&load, loader, error);

    g_autofree char *folder = drop_in_folder(path);
    gboolean only_drop_ins = g_str_has_suffix(path, ".yaml") &&
                             !g_file_test(path, G_FILE_TEST_EXISTS | G_FILE_TEST_IS_SYMLINK) &&
                             g_file_test(folder, G_FILE_TEST_IS_DIR);
    if ((!only_drop_ins && !apply_file(&load, path, FALSE, error)) ||
        !apply_drop_ins(&load, folder, error))
        return NULL;
    return load_finish(&load, loader, error);
}

/* A package installs the sample as preload.yaml, which must not hide an old preload.conf. */
static gboolean is_unchanged_sample(const char *path)
{
    g_autoptr(GString) bytes = source_read(path, NULL);
    g_autoptr(GString) sample = source_read(DATA_DIR "/preload/preload.yaml", NULL);

    return bytes && sample && g_string_equal(bytes, sample);
}

char *config_find(const char *directory)
{
    g_autofree char *yaml = g_build_filename(directory, "preload.yaml", NULL);
    g_autofree char *old = g_build_filename(directory, "preload.conf", NULL);
    g_autofree char *folder = drop_in_folder(yaml);
    gboolean has_yaml = g_file_test(yaml, G_FILE_TEST_EXISTS);

    if (g_file_test(old, G_FILE_TEST_EXISTS) && (!has_yaml || is_unchanged_sample(yaml)))
        return g_steal_pointer(&old);
    return has_yaml || g_file_test(folder, G_FILE_TEST_IS_DIR) ? g_steal_pointer(&yaml) : NULL;
}
