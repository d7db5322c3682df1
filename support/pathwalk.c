#include "pathwalk.h"

#include <string.h>

#define MAX_LINKS 40 /* the kernel's MAXSYMLINKS */

PathWalk path_walk_begin(const char *path)
{
    char *text = g_strdup(path);

    return (PathWalk){g_string_new(NULL), text, text};
}

void path_walk_clear(PathWalk *walk)
{
    g_string_free(walk->walked, TRUE);
    g_free(walk->text);
}

static void drop_last_name(GString *path)
{
    const char *slash = strrchr(path->str, '/');

    g_string_truncate(path, slash ? slash - path->str : 0);
}

const char *path_walk_step(PathWalk *walk)
{
    const char *name = walk->rest + strspn(walk->rest, "/");
    gsize length = strcspn(name, "/");

    if (length == 2 && g_str_has_prefix(name, ".."))
        drop_last_name(walk->walked);
    else if (length > 1 || (length == 1 && *name != '.'))
        g_string_append_len(g_string_append_c(walk->walked, '/'), name, (gssize)length);
    walk->rest = name + length;
    return walk->walked->len ? walk->walked->str : "/";
}

gboolean path_walk_has_ended(const PathWalk *walk)
{
    return *walk->rest == '\0';
}

gboolean path_walk_follow(PathWalk *walk, const char *target)
{
    if (walk->links++ >= MAX_LINKS)
        return FALSE;
    if (target[0] == '/')
        g_string_truncate(walk->walked, 0);
    drop_last_name(walk->walked);

    char *spliced = g_strconcat(target, walk->rest, NULL);
    g_free(walk->text);
    walk->rest = walk->text = spliced;
    return TRUE;
}
