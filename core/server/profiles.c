#include "server/profiles.h"

#include <string.h>

#include "profile/format.h"
#include "server/apps.h"
#include "util/json.h"

static gboolean is_in_set(void *paths, ProfileEntry *entry)
{
    return g_hash_table_contains(paths, entry->path);
}

void profiles_export(GString *out, const DaemonParts *daemon, const App *app, uid_t viewer,
                     GHashTable *reachable)
{
    const Catalog *catalog = daemon->pipeline->catalog;
    g_autoptr(Profile) profile = profile_new();

    CATALOG_FOREACH_APP (catalog, other) {
        if ((app && other != app) || !may_see(other, viewer))
            continue;
        /* On another machine, the first launch is also the first since login. */
        ProfileApp *added = profile_add_app(profile, other->name);
        profile_add_footprint(added, app_footprint_for(other, LAUNCH_FIRST), catalog,
                              daemon->config->confidence, viewer);
        if (viewer != 0)
            profile_filter(added, is_in_set, reachable);
        else if (other->metadata)
            g_array_append_vals(added->blocks, other->metadata->data, other->metadata->len);
    }

    g_autoptr(GString) text = profile_to_text(profile);
    json_open(out, NULL, '{');
    json_open(out, "lines", '[');
    for (char *rest = text->str; rest;)
        json_put_text(out, NULL, strsep(&rest, "\n"));
    json_close(out, ']');
    json_close(out, '}');
}

gboolean profiles_import(GString *out, const DaemonParts *daemon, const char *text, uid_t uid,
                         GError **error)
{
    g_autoptr(Profile) profile = profile_parse(text, strlen(text), "the profile", error);

    if (!profile)
        return FALSE;
    json_open(out, "apps", '[');
    for (guint i = 0; i < profile->len; i++) {
        const ProfileApp *app = profile->pdata[i];
        const char *refusal = library_adopt(daemon->pipeline, app, uid);

        json_open(out, NULL, '{');
        json_put_text(out, "path", app->name);
        json_put_bool(out, "imported", refusal == NULL);
        json_put_text(out, "cause", refusal);
        json_close(out, '}');
    }
    json_close(out, ']');
    return TRUE;
}
