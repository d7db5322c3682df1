#include "loader/loader.h"

#include <dlfcn.h>
#include <ltdl.h>
#include <string.h>

#include "build-config.h"
#include "trust.h"
#include "util/error.h"
#include "util/text.h"

#define ENTRY_SYMBOL "preload_plugin_entry"
#define SIZE_THROUGH(type, member) (offsetof(type, member) + sizeof(((type *)NULL)->member))

typedef struct {
    Plugin plugin;
    GArray *options;
    lt_dlhandle handle;
} Module;

struct Loader {
    GPtrArray *directories; /* the installed folder is last */
    GHashTable *modules;    /* name -> Module */
};

static void module_free(Module *module)
{
    if (module->handle)
        lt_dlclose(module->handle);
    g_array_unref(module->options);
    g_free(module->plugin.path);
    g_free(module);
}
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Module, module_free)

Loader *loader_new(char *const *directories)
{
    Loader *loader = g_new(Loader, 1);

    lt_dlinit();
    loader->modules =
        g_hash_table_new_full(g_str_hash, g_str_equal, g_free, (GDestroyNotify)module_free);
    loader->directories = g_ptr_array_new_with_free_func(g_free);
    /* libltdl would look for a relative name along the environment's paths. */
    for (; directories && *directories; directories++)
        g_ptr_array_add(loader->directories, g_canonicalize_filename(*directories, NULL));
    g_ptr_array_add(loader->directories, g_strdup(PLUGIN_DIR));
    return loader;
}

void loader_free(Loader *loader)
{
    g_hash_table_unref(loader->modules);
    g_ptr_array_unref(loader->directories);
    g_free(loader);
    lt_dlexit();
}

const char *plugin_kind_name(guint kind)
{
    static const char *const names[] = {NULL, "scanner", "predictor", "fetcher", "holder"};

    return kind < G_N_ELEMENTS(names) ? names[kind] : NULL;
}

static char *find_file(const Loader *loader, const char *name, GError **error)
{
    g_autoptr(GString) searched = g_string_new(NULL);

    for (guint i = 0; i < loader->directories->len; i++) {
        const char *directory = g_ptr_array_index(loader->directories, i);
        g_autofree char *path = g_strdup_printf("%s/%s.so", directory, name);
        gboolean named_by_user = i + 1 < loader->directories->len;

        if (g_file_test(path, G_FILE_TEST_IS_REGULAR))
            return named_by_user || trust_check(path, error) ? g_steal_pointer(&path) : NULL;
        g_string_append_printf(searched, "%s%s", i ? ", " : "", directory);
    }
    g_set_error(error, CORE_ERROR, CORE_ERROR_NOT_FOUND, "plugin '%s' not found: no %s.so in %s",
                name, name, searched->str);
    return NULL;
}

/* libltdl binds lazily and calls most failures "file not found", so dlopen() is asked first. */
static gboolean open_module(Module *module, GError **error)
{
    const char *path = module->plugin.path;
    void *probe = dlopen(path, RTLD_NOW | RTLD_LOCAL);

    if (!probe)
        return fail(error, "cannot load plugin: %s", dlerror());
    module->handle = lt_dlopen(path);
    dlclose(probe);
    return module->handle ? TRUE : fail(error, "cannot load %s: %s", path, lt_dlerror());
}

/* Copies a struct of the plugin's size into a zeroed one of the host's. */
static void widen(void *target, size_t target_size, const void *source, size_t source_size)
{
    memcpy(target, source, MIN(target_size, source_size));
}

static gboolean read_options(Module *module, GError **error)
{
    struct preload_plugin *descriptor = &module->plugin.descriptor;
    const char *entry = (const char *)descriptor->options;

    if (entry && descriptor->option_size < SIZE_THROUGH(struct preload_option, default_value))
        return fail(error, "%s has options but no option_size", module->plugin.path);
    for (; entry; entry += descriptor->option_size) {
        struct preload_option option = {0};
        widen(&option, sizeof option, entry, descriptor->option_size);
        if (!option.name)
            break;
        if (option.type < PRELOAD_OPTION_BOOL || option.type > PRELOAD_OPTION_CHOICE ||
            !option.default_value || (option.type == PRELOAD_OPTION_CHOICE && !option.choices))
            return fail(error, "%s: option '%s' lacks its type, default or choices",
                        module->plugin.path, option.name);
        option.help = option.help ? option.help : "";
        g_array_append_val(module->options, option);
    }
    descriptor->options = (const struct preload_option *)(void *)module->options->data;
    return TRUE;
}

static gboolean read_descriptor(Module *module, const char *name, GError **error)
{
    Plugin *plugin = &module->plugin;
    const struct preload_plugin *(*entry)(void) = NULL;

    *(void **)&entry = lt_dlsym(module->handle, ENTRY_SYMBOL);
    const struct preload_plugin *given = entry ? entry() : NULL;
    if (!given)
        return fail(error, "%s is not a preload plugin: it has no " ENTRY_SYMBOL "() descriptor",
                    plugin->path);
    if (given->abi_version > PRELOAD_ABI_VERSION)
        return fail(error, "%s needs plugin ABI version %u, newer than this preload's %d",
                    plugin->path, given->abi_version, PRELOAD_ABI_VERSION);

    widen(&plugin->descriptor, sizeof plugin->descriptor, given, given->struct_size);
    const struct preload_plugin *descriptor = &plugin->descriptor;
    if (!descriptor->abi_version || !descriptor->name || !descriptor->vtable ||
        !plugin_kind_name(descriptor->kind))
        return fail(error, "%s: its descriptor lacks the size, ABI version, name, kind or vtable",
                    plugin->path);
    if (!g_str_equal(descriptor->name, name))
        return fail(error, "%s calls itself '%s': the file must be named after the plugin",
                    plugin->path, descriptor->name);

    /* Every vtable begins with its size, and the union is the rest of a Plugin. */
    size_t vtable_size = *(const size_t *)descriptor->vtable;
    if (vtable_size < sizeof(size_t))
        return fail(error, "%s: its vtable has no struct_size", plugin->path);
    widen(&plugin->scanner, sizeof *plugin - offsetof(Plugin, scanner), descriptor->vtable,
          vtable_size);
    if (descriptor->kind == PRELOAD_FETCHER && !plugin->fetcher.fetch)
        return fail(error, "%s is a fetcher with no fetch()", plugin->path);
    if (descriptor->kind == PRELOAD_HOLDER &&
        !(plugin->holder.hold && plugin->holder.release && plugin->holder.refresh))
        return fail(error, "%s is a holder that lacks hold(), release() or refresh()",
                    plugin->path);
    return read_options(module, error);
}

static Module *load_module(const Loader *loader, const char *name, GError **error)
{
    if (!text_is_name(name, "")) {
        fail(error,
             "'%s' is not a plugin name: use letters, digits, '_' and '-', and name "
             "its folder with --plugin-dir",
             name);
        return NULL;
    }

    g_autoptr(Module) module = g_new0(Module, 1);
    module->options = g_array_sized_new(TRUE, TRUE, sizeof(struct preload_option), 1);
    module->plugin.path = find_file(loader, name, error);
    if (!module->plugin.path || !open_module(module, error) ||
        !read_descriptor(module, name, error))
        return NULL;
    return g_steal_pointer(&module);
}

const Plugin *loader_get(Loader *loader, const char *name, guint kind, GError **error)
{
    Module *module = g_hash_table_lookup(loader->modules, name);

    if (!module) {
        module = load_module(loader, name, error);
        if (!module)
            return NULL;
        g_hash_table_insert(loader->modules, g_strdup(name), module);
    }
    if (kind && module->plugin.descriptor.kind != kind) {
        fail(error, "plugin '%s' is a %s, not a %s", name,
             plugin_kind_name(module->plugin.descriptor.kind), plugin_kind_name(kind));
        return NULL;
    }
    return &module->plugin;
}

static int compare_names(gconstpointer a, gconstpointer b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

GStrv loader_list(const Loader *loader)
{
    GPtrArray *names = g_ptr_array_new();

    for (guint i = 0; i < loader->directories->len; i++) {
        g_autoptr(GDir) directory = g_dir_open(g_ptr_array_index(loader->directories, i), 0, NULL);
        for (const char *file; directory && (file = g_dir_read_name(directory));) {
            if (!g_str_has_suffix(file, ".so"))
                continue;
            g_autofree char *name = g_strndup(file, strlen(file) - strlen(".so"));
            if (!g_ptr_array_find_with_equal_func(names, name, g_str_equal, NULL))
                g_ptr_array_add(names, g_steal_pointer(&name));
        }
    }
    g_ptr_array_sort(names, compare_names);
    g_ptr_array_add(names, NULL);
    return (GStrv)g_ptr_array_free(names, FALSE);
}
