#include "catalog/paths.h"

#include <stdio.h>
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

char *path_package(const char *path, char **folder)
{
    const char *snap = strstr(path, "/snap/");
    const char *flatpak = strstr(path, "/app/");
    char name[256];
    const char *end = NULL;
    int length = 0;

    if (snap && sscanf(snap, "/snap/%255[^/]/%*[x0-9]/%n", name, &length) == 1 && length > 0)
        end = snap + length;
    else if (flatpak &&
             sscanf(flatpak, "/app/%255[^/]/%*[^/]/%*[^/]/%*[^/]/%n", name, &length) == 1 &&
             length > 0 && strchr(name, '.') && g_str_has_prefix(flatpak + length, "files/"))
        end = flatpak + length;
    if (!end || g_str_equal(name, "snapd") ||
        (g_str_has_prefix(name, "core") && !g_ascii_isalpha(name[strlen("core")])))
        return NULL;
    if (folder)
        *folder = g_strndup(path, (gsize)(end - path));
    return g_strdup(name);
}

/* A script may lie among documents, so only a hidden folder of a home counts as a program's tree.
 * That is not all of ~/.local, which has the list of recent files. */
gboolean path_may_be_document(const char *path, const char *program)
{
    if (g_str_equal(path, program) || g_str_has_prefix(path, "/var/cache/"))
        return FALSE;
    if (path_is_in_personal_folder(path) && !path_is_hidden(path))
        return !g_str_has_suffix(path, ".so") && !strstr(path_name(path), ".so.");
    return !path_is_installed(path) &&
           (!path_is_beside(path, program) || strstr(program, "/.local/bin/"));
}

gboolean path_has_folder_of(const char *path, const char *program)
{
    const char *name = path_name(program);
    gsize length = strcspn(name, "-_. ");

    for (const char *slash = path; length > 0 && (slash = strchr(slash, '/')); slash++) {
        const char *folder = slash + 1 + (slash[1] == '.');
        if (g_ascii_strncasecmp(folder, name, length) == 0 && folder[length] == '/')
            return path_is_hidden(path);
    }
    return FALSE;
}

static gboolean is_word_edge(const char *name, gsize at)
{
    return at == 0 || !g_ascii_isalnum(name[at - 1]) || !g_ascii_isalnum(name[at]);
}

gboolean path_is_named_after(const char *path, GHashTable *names)
{
    g_autofree char *unescaped = g_uri_unescape_string(path_name(path), NULL);
    const char *name = unescaped ? unescaped : path_name(path);
    const char *extension = strrchr(name, '.');

    for (gsize first = 0; name[first] && !path_is_installed(path); first++) {
        for (gsize end = first + 1; is_word_edge(name, first) && name[end - 1]; end++) {
            g_autofree char *words =
                is_word_edge(name, end) ? g_strndup(name + first, end - first) : NULL;
            g_autofree char *extended = words ? g_strconcat(words, extension, NULL) : NULL;
            if (words &&
                (g_hash_table_contains(names, words) || g_hash_table_contains(names, extended)))
                return TRUE;
        }
    }
    return FALSE;
}

gboolean path_is_in_personal_folder(const char *path)
{
    return path_below_home(path) || g_str_has_prefix(path, "/media/") ||
           g_str_has_prefix(path, "/run/media/");
}
