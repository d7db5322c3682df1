/* An app, as people know it, is a group of programs: what a person started, with its wrappers and
 * helpers. The catalog has an App for each program, and one of them leads each group. For the main
 * thread. */
#pragma once

#include "catalog/catalog.h"

#define LOGIN_NAME "Login"

typedef enum {
    STARTED_UNCLEAR, /* late in another app's life, so perhaps by a person and perhaps not */
    STARTED_BY_PERSON,
    STARTED_BY_LOGIN,
} StartedBy;

/* How a process came to run. Its descendants have the same, until one begins another app. */
typedef struct {
    char *root; /* a GRefString: the program that it all began with, or NULL */
    StartedBy by;
    gboolean has_scope; /* the desktop has given it a cgroup, so all that runs there is its own */
    gboolean
        is_service; /* it is in a system service, or nowhere that is known: no sign of a person */
} Origin;

void origin_copy(Origin *to, const Origin *from);
void origin_clear(Origin *origin);

/* Notes one start of the program, and puts it in the group that all its starts so far show. */
void app_place(App *app, Catalog *catalog, const Origin *origin);

/* The program that leads the app's group, which may be the app itself. */
App *app_leader(const Catalog *catalog, const App *app);
/* All programs of the app's group, the leader first. */
GPtrArray *app_programs(const Catalog *catalog, const App *app);
/* Whether the program stands for its whole app: it leads it, wraps its leader or is wrapped by it.
 */
gboolean app_is_main(const Catalog *catalog, const App *app);
/* The programs that a wish about this one covers: its whole app if it stands for that. */
GPtrArray *app_wished_programs(const Catalog *catalog, const App *app);

/* ---- Names in the menu ----
 *
 * Each user has a menu of their own, so a user is shown only what was found in theirs. */

/* `names` has the title first. An empty list says that the menu has none, and NULL erases. */
void app_set_menu_names(App *app, uid_t uid, const char *const *names);
/* NULL if that user's menu has not been read. Root gets any user's, if its own has none. */
const char *const *app_menu_names(const App *app, uid_t uid);
/* The first of those, or NULL. */
const char *app_title(const App *app, uid_t uid);
/* Whether the program is in a menu, under another name than the group of `other`. */
gboolean app_is_other_in_menu(const Catalog *catalog, const App *app, const App *other);

/* What a person calls the program's app: its leader's title, or "Login". It may be NULL. */
char *app_group_title(const Catalog *catalog, const App *app, uid_t viewer);
/* Whether `typed` is a name in the menu, in any case. With `or_start`, its first words will do. */
gboolean menu_name_matches(const char *name, const char *typed, gboolean or_start);
