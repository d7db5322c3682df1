#include "catalog/paths.h"

#include <string.h>

const char *path_name(const char *path)
{
    const char *slash = strrchr(path, '/');

    return slash ? slash + 1 : path;
}

/* Homes are also found under /var, in chroots and on other systems' disks. */
const char *path_below_home(const char *path)
{
    const char *homes = strstr(path, "/home/");

    if (homes)
        return strchr(homes + strlen("/home/"), '/');
    return g_str_has_prefix(path, "/root/") ? path + strlen("/root") : NULL;
}

/* What lies above a home says nothing of the files in it. */
static const char *telling_part(const char *path)
{
    const char *part = path_below_home(path);

    return part ? part : path;
}

gboolean path_is_installed(const char *path)
{
    static const char *const folders[] = {
        "/usr/",   "/opt/",     "/etc/",  "/bin/",       "/sbin/",      "/lib/",          "/lib32/",
        "/lib64/", "/libexec/", "/snap/", "/nix/store/", "/gnu/store/", "/node_modules/",
    };
    const char *part = telling_part(path);

    for (guint i = 0; i < G_N_ELEMENTS(folders); i++) {
        if (strstr(part, folders[i]))
            return TRUE;
    }
    return g_str_has_suffix(path, ".so") || strstr(path_name(path), ".so.") != NULL;
}

gboolean path_is_hidden(const char *path)
{
    return strstr(telling_part(path), "/.") != NULL;
}

gsize path_tree_length(const char *program)
{
    static const char *const bins[] = {"/bin/", "/sbin/", "/libexec/"};
    const char *end = path_name(program);

    for (guint i = 0; i < G_N_ELEMENTS(bins); i++) {
        gsize length = strlen(bins[i]);
        if ((gsize)(end - program) >= length && strncmp(end - length, bins[i], length) == 0) {
            end -= length - 1;
            break;
        }
    }
    return end - 1 > telling_part(program) ? (gsize)(end - 1 - program) : 0;
}

gboolean path_is_beside(const char *path, const char *program)
{
    gsize length = path_tree_length(program);

    return length > 0 && strncmp(path, program, length + 1) == 0;
}

gboolean path_is_in_personal_folder(const char *path)
{
    return path_below_home(path) || g_str_has_prefix(path, "/media/") ||
           g_str_has_prefix(path, "/run/media/");
}
