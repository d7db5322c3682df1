#include "config/rules.h"

#include <stdlib.h>
#include <string.h>

#include "appname.h"

/* A daemon's PATH has fewer folders than a person's. */
#define COMMAND_FOLDERS                                                                            \
    "/usr/local/bin:/usr/bin:/bin:/usr/local/sbin:/usr/sbin:/sbin:/usr/local/games:/usr/games"

/* ---- Matching ---- */

/* A * never passes a slash, so only the last one has to be tried at other lengths. */
static gboolean has_wild_prefix(const char *path, const char *prefix)
{
    const char *after_star = NULL;
    const char *star_end = NULL;

    while (*prefix) {
        if (*prefix == '*') {
            after_star = ++prefix;
            star_end = path;
        } else if (*prefix == *path) {
            prefix++;
            path++;
        } else if (after_star && *star_end && *star_end != '/') {
            prefix = after_star;
            path = ++star_end;
        } else {
            return FALSE;
        }
    }
    return TRUE;
}

gboolean prefix_accepts(char *const *rules, const char *path)
{
    for (; rules && *rules; rules++) {
        gboolean rejects = **rules == '!';
        if (has_wild_prefix(path, *rules + rejects))
            return !rejects;
    }
    return TRUE;
}

static gboolean matches_any(const char *pattern, char *const *names)
{
    for (; *names; names++) {
        if (g_pattern_match_simple(pattern, *names))
            return TRUE;
    }
    return FALSE;
}

gboolean app_list_matches(char *const *patterns, const char *app)
{
    if (!patterns || !*patterns)
        return FALSE;

    g_auto(GStrv) short_names = appname_short_names(app);
    g_auto(GStrv) long_names = appname_long_names(app);
    for (; *patterns; patterns++) {
        if (matches_any(*patterns, strchr(*patterns, '/') ? long_names : short_names))
            return TRUE;
    }
    return FALSE;
}

/* ---- Expanding ---- */

/* The path with the links followed in as much of it as exists and has no wildcard. NULL if that
 * changes nothing. */
static char *resolve_existing_start(const char *path)
{
    gsize plain = strcspn(path, "*?");

    for (gsize end = plain; end > 1; end--) {
        if (path[end] != '/' && path[end] != '\0')
            continue;
        g_autofree char *start = g_strndup(path, end);
        g_autofree char *real = realpath(start, NULL);
        if (!real)
            continue;
        const char *rest = path + end - (start[end - 1] == '/');
        g_autofree char *whole = g_strconcat(*rest && !real[1] ? "" : real, rest, NULL);
        return g_str_equal(whole, path) ? NULL : g_steal_pointer(&whole);
    }
    return NULL;
}

/* In YAML, `a, b` without brackets is one item. It is kept too, since a name may have a comma. */
static GStrv expand(char *const *written, void (*add)(GStrvBuilder *rules, const char *item))
{
    g_autoptr(GStrvBuilder) rules = g_strv_builder_new();

    for (; *written; written++) {
        g_auto(GStrv) parts = g_strsplit(*written, ",", -1);

        add(rules, *written);
        for (guint i = 0; parts[0] && parts[1] && parts[i]; i++) {
            if (*g_strstrip(parts[i]))
                add(rules, parts[i]);
        }
    }
    return g_strv_builder_end(rules);
}

static void add_prefix(GStrvBuilder *rules, const char *rule)
{
    gboolean rejects = *rule == '!';
    g_autofree char *real = rule[rejects] == '/' ? resolve_existing_start(rule + rejects) : NULL;
    g_autofree char *real_rule = real ? g_strconcat(rejects ? "!" : "", real, NULL) : NULL;

    g_strv_builder_add(rules, rule);
    if (real_rule)
        g_strv_builder_add(rules, real_rule);
}

static void add_path_pattern(GStrvBuilder *rules, const char *path)
{
    g_strv_builder_add(rules, path);
    if (g_str_has_suffix(path, "/") || g_file_test(path, G_FILE_TEST_IS_DIR)) {
        g_autofree char *all_below = g_build_filename(path, "*", NULL);
        g_strv_builder_add(rules, all_below);
    }
}

static void add_command(GStrvBuilder *rules, const char *name)
{
    const char *own_folders = g_getenv("PATH");
    g_autofree char *joined = g_strconcat(COMMAND_FOLDERS ":", own_folders, NULL);
    g_auto(GStrv) folders = g_strsplit(joined, ":", -1);

    g_strv_builder_add(rules, name);
    for (char **folder = folders; *folder; folder++) {
        g_autofree char *path = g_build_filename(*folder, name, NULL);
        g_autofree char *real = **folder == '/' ? realpath(path, NULL) : NULL;
        if (real && g_file_test(path, G_FILE_TEST_IS_SYMLINK))
            g_strv_builder_add(rules, real);
    }
}

static void add_pattern(GStrvBuilder *rules, const char *pattern)
{
    g_autofree char *real = *pattern == '/' ? resolve_existing_start(pattern) : NULL;

    if (strchr(pattern, '/'))
        add_path_pattern(rules, pattern);
    else
        add_command(rules, pattern);
    if (real)
        add_path_pattern(rules, real);
}

/* The mount table has each point in one spelling. */
static void add_mount_point(GStrvBuilder *rules, const char *point)
{
    g_autofree char *plain = *point == '/' ? g_canonicalize_filename(point, "/") : g_strdup(point);
    g_autofree char *real = *point == '/' ? resolve_existing_start(plain) : NULL;

    g_strv_builder_add(rules, real ? real : plain);
}

GStrv rules_expand_mount_points(char *const *written)
{
    return expand(written, add_mount_point);
}

GStrv rules_expand_prefixes(char *const *written)
{
    return expand(written, add_prefix);
}

GStrv rules_expand_patterns(char *const *written)
{
    return expand(written, add_pattern);
}
