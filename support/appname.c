#include "appname.h"

#include "command.h"

#include <string.h>

#define MODULE_MARK " -m "

typedef struct {
    char *file;
    const char *module, *environment; /* NULL, or in the same allocation as `file` */
} NameParts;

static void name_parts_clear(NameParts *parts)
{
    g_free(parts->file);
}
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(NameParts, name_parts_clear)

char *appname_join(const char *file, const char *module, const char *environment)
{
    GString *name = g_string_new(file);

    if (module)
        g_string_append_printf(name, MODULE_MARK "%s", module);
    if (environment)
        g_string_append_printf(name, APPNAME_ENVIRONMENT_MARK "%s", environment);
    return g_string_free(name, FALSE);
}

static NameParts split(const char *name)
{
    NameParts parts = {.file = g_strdup(name)};
    char *mark = strstr(parts.file, APPNAME_ENVIRONMENT_MARK);

    if (mark) {
        *mark = '\0';
        parts.environment = mark + strlen(APPNAME_ENVIRONMENT_MARK);
    }
    mark = g_strrstr(parts.file, MODULE_MARK);
    if (mark && command_is_module(mark + strlen(MODULE_MARK))) {
        *mark = '\0';
        parts.module = mark + strlen(MODULE_MARK);
    }
    return parts;
}

char *appname_file(const char *name)
{
    return split(name).file;
}

static GStrv finish_list(GPtrArray *list)
{
    g_ptr_array_add(list, NULL);
    return (GStrv)g_ptr_array_free(list, FALSE);
}

/* A rule about python3 is not one about all that it runs, but a jar is the app itself. */
static gboolean file_names_the_app(const NameParts *parts)
{
    return !parts->module || !command_is_interpreter(parts->file);
}

GStrv appname_long_names(const char *name)
{
    g_auto(NameParts) parts = split(name);
    GPtrArray *names = g_ptr_array_new();

    g_ptr_array_add(names, g_strdup(name));
    if (parts.environment)
        g_ptr_array_add(names, appname_join(parts.file, parts.module, NULL));
    if (file_names_the_app(&parts))
        g_ptr_array_add(names, g_strdup(parts.file));
    if (g_str_has_suffix(parts.file, "/"))
        g_ptr_array_add(names, g_strndup(parts.file, strlen(parts.file) - 1));
    return finish_list(names);
}

GStrv appname_short_names(const char *name)
{
    g_auto(NameParts) parts = split(name);
    GPtrArray *names = g_ptr_array_new();
    g_autofree char *base = g_path_get_basename(parts.file);

    if (file_names_the_app(&parts))
        g_ptr_array_add(names, g_strdup(base));
    if (parts.module) {
        g_ptr_array_add(names, appname_join(base, parts.module, NULL));
        g_auto(GStrv) halves = g_strsplit(parts.module, ":", 2);
        for (guint i = 0; halves[i]; i++)
            g_ptr_array_add(names, g_strdup(halves[i]));
    }
    return finish_list(names);
}

gboolean appname_answers_to(const char *name, const char *typed)
{
    g_auto(GStrv) long_names = appname_long_names(name);
    g_auto(GStrv) short_names = appname_short_names(name);

    return g_strv_contains((const char *const *)long_names, typed) ||
           g_strv_contains((const char *const *)short_names, typed);
}

static void add_files_in_folder(GPtrArray *files, const NameParts *parts)
{
    static const char *const entry_points[] = {"package.json", "index.js", "__main__.py",
                                               "main.lua"};

    if (parts->module) {
        g_autofree char *class_path = g_strdelimit(g_strdup(parts->module), ".:", '/');
        g_ptr_array_add(files, g_strconcat(parts->file, class_path, ".class", NULL));
        return;
    }
    for (guint i = 0; i < G_N_ELEMENTS(entry_points); i++)
        g_ptr_array_add(files, g_strconcat(parts->file, entry_points[i], NULL));
}

GStrv appname_key_files(const char *name)
{
    g_auto(NameParts) parts = split(name);
    GPtrArray *files = g_ptr_array_new();

    if (g_str_has_suffix(parts.file, "/"))
        add_files_in_folder(files, &parts);
    else
        g_ptr_array_add(files, g_strdup(parts.file));

    if (parts.environment && parts.environment[0] == '/')
        g_ptr_array_add(files, g_build_filename(parts.environment, "pyvenv.cfg", NULL));
    if (parts.module && g_str_has_suffix(parts.file, "/bin/python")) {
        g_autofree char *marker = g_build_filename(parts.file, "../../pyvenv.cfg", NULL);
        g_ptr_array_add(files, g_canonicalize_filename(marker, "/"));
    }
    return finish_list(files);
}
