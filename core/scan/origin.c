/* Where what a person started begins: in a new unit, a shell's job, a package or a program of the
 * menu. There the launcher's claim ends. */
#include <math.h>
#include <string.h>

#include "catalog/paths.h"
#include "scan/private.h"

/* What starts in a login's own scope within this time is the login. It takes 20 s on a hard disk.
 */
#define LOGIN_S 60.0
/* Each cron job is a login to systemd. */
#define MAX_LOGINS 1024
/* A move is looked for among this many ancestors, of which a user can nest any number. */
#define MAX_MOVED_ANCESTORS 4

static gboolean is_in_login(Tracker *tracker, const Place *place)
{
    if (place->kind != UNIT_SESSION)
        return place->kind == UNIT_USER_SERVICE;

    double *began_s = g_hash_table_lookup(tracker->logins, GUINT_TO_POINTER(place->unit));
    double by_leader_s = tracker_now_s(tracker) - place->session_age_s;
    if (!began_s) {
        if (g_hash_table_size(tracker->logins) == MAX_LOGINS)
            g_hash_table_remove_all(tracker->logins);
        began_s = g_memdup2(&by_leader_s, sizeof by_leader_s);
        g_hash_table_insert(tracker->logins, GUINT_TO_POINTER(place->unit), began_s);
    }
    return tracker_now_s(tracker) - *began_s < LOGIN_S;
}

static gboolean is_service(const Place *place)
{
    return place->kind == UNIT_OTHER && place->job == 0;
}

/* Takes the process out of the launches that it is in, except those that `first` began. */
static void leave_launches_above(Tracker *tracker, Process *process, const Process *first)
{
    for (guint i = process->launches ? process->launches->len : 0; i-- > 0;) {
        Launch *launch = process->launches->pdata[i];
        if (launch->pid != first->pid && launch->pid != process->pid)
            process_withdraw(tracker, process, launch,
                             process->program ? process->program->name : process->works_for);
    }
}

/* The process is the first of an app. Desktops move it to its scope some time after its exec, so it
 * may have a program, a launch and children already. */
static void begin(Tracker *tracker, Process *process, StartedBy by, gboolean has_scope)
{
    leave_launches_above(tracker, process, process);
    origin_copy(&process->origin,
                &(Origin){process->first_program, by, has_scope, is_service(&process->place)});
    process->is_detached = TRUE;
    process->follows_refused = FALSE;
    process->window_end_s = process->first_program
                                ? process->started_s + tracker->pipeline->config->window_s
                                : -INFINITY;

    const Launch *own = process->launches ? process->launches->pdata[0] : NULL;
    for (guint i = 0; own && i < process->launches->len; i++)
        origin_copy(&((Launch *)process->launches->pdata[i])->origin, &process->origin);
    for (guint i = tracker->traced->len; own && i-- > 0;) {
        Process *child = tracker->traced->pdata[i];
        if (child == process || !g_ptr_array_find(child->launches, own, NULL))
            continue;
        leave_launches_above(tracker, child, process);
        origin_copy(&child->origin, &process->origin);
    }
}

/* Returns whether its place has changed since it was read or inherited. */
static gboolean update_place(const Tracker *tracker, Process *process, Place *before)
{
    const TrackerWorld *world = &tracker->world;
    Place place;

    *before = process->place;
    /* A process that has gone was where its parent is. */
    if (!world->read_place ||
        (!world->read_place(world->data, process->pid, &place) &&
         (process->first_program || !world->read_place(world->data, process->parent, &place))))
        return FALSE;
    if (place.job == 0)
        place.job = before->job;
    process->place = place;
    return place.unit != before->unit || place.job != before->job;
}

static gboolean shares_place(const Process *other, const Process *process)
{
    return other && other != process && other->first_program &&
           other->place.unit == process->place.unit && other->place.job == process->place.job;
}

/* Its parent, if that is in the same place. A helper that was detached has lost its parent, and is
 * still in the scope of its app. */
static const Process *find_elder(const Tracker *tracker, const Process *process)
{
    const Process *other = process_find(tracker, process->parent);
    GHashTableIter iter;

    if (shares_place(other, process))
        return other;
    g_hash_table_iter_init(&iter, tracker->processes);
    while (process->place.kind == UNIT_APP &&
           g_hash_table_iter_next(&iter, NULL, (gpointer *)&other)) {
        if (shares_place(other, process) && other->origin.has_scope && !process_is_dead(other))
            return other;
    }
    return NULL;
}

static void apply_move(Tracker *tracker, Process *process, const Place *before)
{
    const Process *elder = find_elder(tracker, process);
    gboolean is_job = process->place.unit == before->unit;
    gboolean has_scope = !is_job && process->place.kind == UNIT_APP;
    StartedBy by =
        !is_job && is_in_login(tracker, &process->place) ? STARTED_BY_LOGIN : STARTED_BY_PERSON;

    if (elder) {
        leave_launches_above(tracker, process, elder);
        origin_copy(&process->origin, &elder->origin);
        process->window_end_s = elder->window_end_s;
        process->follows_refused = elder->follows_refused;
    } else if (before->unit == 0) {
        process->origin.by = by;
        process->origin.has_scope = has_scope;
    } else if (by != STARTED_BY_LOGIN || process->origin.by != STARTED_BY_LOGIN) {
        begin(tracker, process, by, has_scope);
    }
}

void origin_notice_move(Tracker *tracker, Process *process)
{
    Process *moved[MAX_MOVED_ANCESTORS];
    Place before[MAX_MOVED_ANCESTORS];
    guint count = 0;

    /* It may only have been born after its parent was moved. */
    while (process && count < MAX_MOVED_ANCESTORS &&
           update_place(tracker, process, &before[count])) {
        moved[count++] = process;
        process = process_find(tracker, process->parent);
        if (process && !process->first_program)
            break;
    }
    while (count-- > 0)
        apply_move(tracker, moved[count], &before[count]);
}

/* ---- At an exec ---- */

/* Snaps and Flatpaks are all started by the same few programs, which are part of none. */
static gboolean enters_package(const Process *process, const char *name)
{
    g_autofree char *package = path_package(name, NULL);
    g_autofree char *outer =
        package && process->origin.root ? path_package(process->origin.root, NULL) : NULL;

    return package && !outer;
}

/* A folder of an app's own, such as /usr/lib/firefox, has its helpers. */
static gboolean lies_with(const char *name, const char *program)
{
    g_autofree char *folder = g_path_get_dirname(program);

    return g_str_has_prefix(name, folder) && name[strlen(folder)] == '/' &&
           !g_str_has_suffix(folder, "bin") && !g_str_has_suffix(folder, "games");
}

/* GNOME starts every app through one small program, which is the root of none. */
static gboolean is_go_between(const Tracker *tracker, const char *name)
{
    const App *app = catalog_find_app(tracker->pipeline->catalog, name);
    const Program *program = g_hash_table_lookup(tracker->programs, name);

    return app ? app->role == GROUP_SHARED : program && program->rejections > 0;
}

/* It starts after the window of the app that it descends from. */
static void start_late(Tracker *tracker, Process *process, const char *name)
{
    Origin *origin = &process->origin;

    if (origin->has_scope && process->works_for && lies_with(name, process->works_for))
        return;
    if (process->place.kind == UNIT_APP)
        origin->by = STARTED_UNCLEAR;
    else if (origin->by != STARTED_BY_LOGIN || !is_in_login(tracker, &process->place))
        origin->by = STARTED_BY_PERSON;
    origin->has_scope = FALSE;
    origin_restart(process);
}

void origin_restart(Process *process)
{
    origin_clear(&process->origin);
    g_clear_pointer(&process->first_program, g_ref_string_release);
}

void origin_follow_exec(Tracker *tracker, Process *process, const char *name, double start_s)
{
    const Catalog *catalog = tracker->pipeline->catalog;
    const App *app = catalog_find_app(catalog, name);
    const Program *program = g_hash_table_lookup(tracker->programs, name);
    g_autoptr(GPtrArray) launches =
        process->launches ? g_ptr_array_copy(process->launches, NULL, NULL) : NULL;

    /* Most execs are of programs that were found too small, and those must stay cheap. */
    if (app || process->launches || !program || program->rejections == 0)
        origin_notice_move(tracker, process);

    char *root = process->origin.root;
    gboolean is_packaged = enters_package(process, name);
    while (is_packaged && process->launches)
        process_withdraw(tracker, process, process->launches->pdata[0], name);
    if (is_packaged || (app && app_is_other_in_menu(
                                   catalog, app, root ? catalog_find_app(catalog, root) : NULL))) {
        begin(tracker, process, STARTED_BY_PERSON,
              is_packaged || (process->origin.has_scope && root == process->first_program));
        process->window_end_s = -INFINITY;
        origin_restart(process);
    } else if (root && start_s > process->window_end_s) {
        start_late(tracker, process, name);
    } else if (root && is_go_between(tracker, root)) {
        origin_restart(process);
    } else if (process->first_program && is_go_between(tracker, process->first_program)) {
        /* A move that is noticed later makes this the root. */
        g_clear_pointer(&process->first_program, g_ref_string_release);
    }
    /* The kernel has read the start of the program for the launchers that it has now left. */
    for (guint i = 0; launches && i < launches->len; i++) {
        if (!process->launches || !g_ptr_array_find(process->launches, launches->pdata[i], NULL))
            evidence_take_back(((Launch *)launches->pdata[i])->evidence, name, 0);
    }
}

void origin_note_program(Process *process)
{
    if (!process->first_program)
        process->first_program = g_ref_string_acquire(process->program->name);
    if (process->origin.root)
        return;
    process->origin.root = g_ref_string_acquire(process->program->name);
    process->origin.is_service = is_service(&process->place);
}

preload_app_id origin_find_started_app(const Tracker *tracker, const Process *process,
                                       const App *app)
{
    const Catalog *catalog = tracker->pipeline->catalog;
    const char *name = process->origin.root;
    const App *root = name ? catalog_find_app(catalog, name) : NULL;

    if (root && root != app &&
        (app->role == GROUP_SHARED || app_leader(catalog, root) == app_leader(catalog, app)))
        return app_leader(catalog, root)->id;
    CATALOG_FOREACH_APP (catalog, other) {
        if (process->origin.by == STARTED_BY_LOGIN && other->role == GROUP_LOGIN &&
            other->processes > 0)
            return app_leader(catalog, other)->id;
    }
    return 0;
}
