#include "catalog/groups.h"

#include "appname.h"
#include "catalog/kinds.h"

/* A helper of a wrapper of a wrapper is three steps from its leader. A damaged state may loop. */
#define MAX_STEPS_TO_LEADER 8

void origin_copy(Origin *to, const Origin *from)
{
    Origin copy = *from;

    if (copy.root)
        g_ref_string_acquire(copy.root);
    origin_clear(to);
    *to = copy;
}

void origin_clear(Origin *origin)
{
    g_clear_pointer(&origin->root, g_ref_string_release);
}

/* ---- Groups ---- */

/* That is the session manager, whose launch takes in most of the others. */
static App *find_login_leader(const Catalog *catalog)
{
    App *leader = NULL;

    CATALOG_FOREACH_APP (catalog, app) {
        if (app->role == GROUP_LOGIN &&
            (!leader || app->footprint.entry_count > leader->footprint.entry_count))
            leader = app;
    }
    return leader;
}

App *app_leader(const Catalog *catalog, const App *app)
{
    for (int step = 0; step < MAX_STEPS_TO_LEADER && app->role == GROUP_PART; step++)
        app = catalog_app(catalog, app->part_of);
    return app->role == GROUP_LOGIN ? find_login_leader(catalog) : catalog_app(catalog, app->id);
}

GPtrArray *app_programs(const Catalog *catalog, const App *app)
{
    App *leader = app_leader(catalog, app);
    GPtrArray *programs = g_ptr_array_new();

    g_ptr_array_add(programs, leader);
    CATALOG_FOREACH_APP (catalog, other) {
        if (other != leader && (other->role == GROUP_LOGIN ? leader->role == GROUP_LOGIN
                                                           : app_leader(catalog, other) == leader))
            g_ptr_array_add(programs, other);
    }
    return programs;
}

gboolean app_is_main(const Catalog *catalog, const App *app)
{
    const App *leader = app_leader(catalog, app);

    return leader->role != GROUP_LOGIN &&
           (leader == app || app_wraps(leader, catalog, app) || app_wraps(app, catalog, leader));
}

GPtrArray *app_wished_programs(const Catalog *catalog, const App *app)
{
    GPtrArray *programs = app_programs(catalog, app);

    if (!app_is_main(catalog, app)) {
        g_ptr_array_set_size(programs, 1);
        programs->pdata[0] = catalog_app(catalog, app->id);
        return programs;
    }
    /* A state of release 1.1.0 has no groups, until its apps have started again. */
    CATALOG_FOREACH_APP (catalog, other) {
        if (other->role == GROUP_UNKNOWN && !g_ptr_array_find(programs, other, NULL) &&
            (app_wraps(app, catalog, other) || app_wraps(other, catalog, app)))
            g_ptr_array_add(programs, other);
    }
    return programs;
}

/* A person's start decides, whatever else has started the program. Only a wrapper and what it wraps
 * stay together, since either may be started. */
static void place_on_its_own(App *app, Catalog *catalog, const Origin *origin)
{
    gboolean is_in_menu = app_title(app, 0) != NULL;
    gboolean is_service = origin->is_service && !is_in_menu;

    /* The system has a service manager and a bus too, and those of a login are the same programs.
     */
    if (is_service && app->role == GROUP_LOGIN)
        return;
    app->is_service = is_service && (app->is_service || app->role != GROUP_LEADER);
    if (app->role != GROUP_PART || is_in_menu || !app_is_main(catalog, app))
        app->role = GROUP_LEADER;
    CATALOG_FOREACH_APP (catalog, other) {
        if (app->role == GROUP_LEADER && !is_in_menu &&
            (other->role == GROUP_LEADER || app_title(other, 0)) &&
            app_wraps(app, catalog, other)) {
            other->role = GROUP_LEADER;
            app->role = GROUP_PART;
            app->part_of = other->id;
        } else if (!origin->has_scope && !is_in_menu && other->role == GROUP_PART &&
                   other->part_of == app->id &&
                   !footprint_always_starts(&app->footprint, catalog, other) &&
                   !app_is_main(catalog, other)) {
            /* With no scope to go by, what it does not always start may be a person's choice. */
            other->role = GROUP_SHARED;
        }
    }
}

/* `owner` is NULL for a login. */
static void place_as_helper(App *app, const Catalog *catalog, const App *owner)
{
    const App *leader = owner ? app_leader(catalog, owner) : NULL;
    GroupRole role = leader && leader->role != GROUP_LOGIN ? GROUP_PART : GROUP_LOGIN;

    if (app->role == GROUP_LEADER && app->is_service && role == GROUP_LOGIN)
        app->role = role;
    if (app->role == GROUP_LEADER || leader == app)
        return;
    if (app->role == GROUP_UNKNOWN) {
        app->role = role;
        app->part_of = owner ? owner->id : 0;
    } else if (app->role != role || (role == GROUP_PART && app_leader(catalog, app) != leader)) {
        app->role = GROUP_SHARED;
    }
}

void app_place(App *app, Catalog *catalog, const Origin *origin)
{
    const App *root = origin->root ? catalog_find_app(catalog, origin->root) : NULL;
    gboolean is_helper = root && root != app;

    if (app_is_other_in_menu(catalog, app, is_helper ? root : NULL) ||
        (!is_helper && origin->by == STARTED_BY_PERSON))
        place_on_its_own(app, catalog, origin);
    else if (origin->by == STARTED_BY_LOGIN && !(is_helper && app_title(root, 0)))
        place_as_helper(app, catalog, NULL);
    else if (is_helper &&
             (origin->has_scope || footprint_always_starts(&root->footprint, catalog, app)))
        place_as_helper(app, catalog, root);
}

/* ---- Names in the menu ---- */

void app_set_menu_names(App *app, uid_t uid, const char *const *names)
{
    for (guint i = app->menus->len; i-- > 0;) {
        if (g_array_index(app->menus, MenuNames, i).uid == uid)
            g_array_remove_index(app->menus, i);
    }
    if (names && app->menus->len < APP_MAX_USERS)
        g_array_append_vals(app->menus, &(MenuNames){uid, g_strdupv((GStrv)names)}, 1);
}

const char *const *app_menu_names(const App *app, uid_t uid)
{
    const MenuNames *found = NULL;

    for (guint i = 0; i < app->menus->len; i++) {
        const MenuNames *menu = &g_array_index(app->menus, MenuNames, i);
        gboolean lacks_title = !found || !found->names[0];
        if (menu->uid == uid ? lacks_title || menu->names[0]
                             : uid == 0 && lacks_title && menu->names[0])
            found = menu;
    }
    return found ? (const char *const *)found->names : NULL;
}

const char *app_title(const App *app, uid_t uid)
{
    const char *const *names = app_menu_names(app, uid);

    return names ? names[0] : NULL;
}

gboolean app_is_other_in_menu(const Catalog *catalog, const App *app, const App *other)
{
    const char *title = app_title(app, 0);

    return title && (!other || g_strcmp0(title, app_title(app_leader(catalog, other), 0)) != 0);
}

char *app_group_title(const Catalog *catalog, const App *app, uid_t viewer)
{
    const App *leader = app_leader(catalog, app);

    return g_strdup(leader->role == GROUP_LOGIN ? LOGIN_NAME : app_title(leader, viewer));
}

gboolean menu_name_matches(const char *name, const char *typed, gboolean or_start)
{
    g_autofree char *valid = g_utf8_make_valid(typed, -1);
    g_autofree char *words = g_utf8_casefold(valid, -1);
    g_autofree char *whole = g_utf8_make_valid(name, -1);
    g_autofree char *folded = g_utf8_casefold(whole, -1);

    return *words && g_str_has_prefix(folded, words) &&
           (folded[strlen(words)] == '\0' || (or_start && folded[strlen(words)] == ' '));
}
