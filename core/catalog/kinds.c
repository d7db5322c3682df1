#include "catalog/kinds.h"

#include <string.h>

/* One launch without a helper takes its confidence below this, and four with it bring it back. */
#define ALWAYS_CONFIDENCE 0.9F
/* Launches that differ by less than one seek's worth of bytes are of one kind. */
#define LEAST_DIFFERENCE_BYTES ((guint64)512 << 10)

/* ---- Helpers ---- */

/* A launch looks up the name of each helper that it starts, so that name's confidence is the share
 * of launches that started it. */
gboolean footprint_always_starts(const Footprint *footprint, const Catalog *catalog,
                                 const App *helper)
{
    const File *name = catalog_find_file(catalog, helper->name);
    const Entry *entry = name ? footprint_find(footprint, name->id) : NULL;

    return entry && entry->confidence >= ALWAYS_CONFIDENCE;
}

gboolean app_wraps(const App *app, const Catalog *catalog, const App *other)
{
    return other != app && app->outlives_program &&
           footprint_always_starts(&app->footprint, catalog, other) &&
           2 * footprint_bytes(&other->footprint, catalog, MOST_LAUNCHES) >=
               footprint_bytes(&app->footprint, catalog, MOST_LAUNCHES);
}

typedef struct {
    const App *helper;
    const Footprint *spared;
} HelperFiles;

static gboolean is_helpers_file(const File *file, gconstpointer data)
{
    const HelperFiles *files = data;

    return !footprint_find(files->spared, file->id) && app_uses_file(files->helper, file);
}

/* Whether the footprint has the program's launch in it, and has not only looked its name up. */
static gboolean has_run(const Footprint *footprint, const Catalog *catalog, const App *program)
{
    const File *name = catalog_find_file(catalog, program->name);
    const Entry *entry = name ? footprint_find(footprint, name->id) : NULL;

    return entry && (entry->confidence >= ALWAYS_CONFIDENCE ||
                     (entry->range_count > 0 && program->role != GROUP_PART));
}

/* An app that does without a helper was only its launcher. The helper is fetched when it starts. */
static void drop_absent_helpers(App *app, Catalog *catalog, LaunchKind kind, const Footprint *used)
{
    CATALOG_FOREACH_APP (catalog, helper) {
        if (helper == app || footprint_always_starts(used, catalog, helper))
            continue;
        /* A hand-over does without most of what a real start needs. */
        for (int other = kind; other < LAUNCH_KIND_COUNT; other++) {
            Footprint *footprint = &app->footprints[other];
            if (has_run(footprint, catalog, helper))
                footprint_remove_if(footprint, catalog, is_helpers_file,
                                    &(HelperFiles){helper, used});
        }
    }
}

/* ---- The first launch since login ----
 *
 * Most apps need the same files each time, so this kind has a footprint only while it is seen to
 * need more. That footprint holds the usual files too, and is fetched instead of the usual one. */

static gboolean needs_more(const Footprint *first, const Footprint *usual, const Catalog *catalog)
{
    guint64 extra_bytes = footprint_bytes_beyond(first, usual);

    /* If the usual launch has as much of its own, the app has changed, or was given other work. */
    return extra_bytes > LEAST_DIFFERENCE_BYTES &&
           extra_bytes > footprint_bytes(usual, catalog, MOST_LAUNCHES) / MINOR_CHANGE_DIVISOR &&
           extra_bytes > 2 * footprint_bytes_beyond(usual, first);
}

/* It counts as one launch, so that a single first launch can correct it. */
static void begin_first_footprint(App *app, Catalog *catalog, const Footprint *source,
                                  double learned_wall_s)
{
    Footprint *first = &app->footprints[LAUNCH_FIRST];

    footprint_clear(first, catalog);
    for (guint i = 0; i < source->entry_count; i++) {
        Entry entry = source->entries[i];
        entry.flags &= ~ENTRY_RECURS;
        entry.history = 1;
        footprint_append(first, catalog, entry, entry_ranges(source, &entry));
    }
    footprint_trim(first);
    memcpy(first->earlier_users, source->earlier_users, sizeof first->earlier_users);
    first->earlier_user_count = source->earlier_user_count;
    first->launches = 1;
    first->detail = source->detail;
    first->learned_wall_s = learned_wall_s;
}

static void learn_first(App *app, Catalog *catalog, const ObservedLaunch *launch, double wall_s)
{
    Footprint *first = &app->footprints[LAUNCH_FIRST];

    if (first->launches > 0)
        footprint_learn(first, catalog, launch, wall_s);
    else if (app->footprint.launches > 0 && launch->used.detail == app->footprint.detail &&
             !launch->is_late && needs_more(&launch->used, &app->footprint, catalog))
        begin_first_footprint(app, catalog, &launch->used, wall_s);
    if (!launch->is_late)
        app->first_launches++;
}

/* What this launch did without may be what first launches need, so that is put aside for them. */
static void protect_first(App *app, Catalog *catalog, const ObservedLaunch *launch)
{
    Footprint *first = &app->footprints[LAUNCH_FIRST];

    if (first->launches == 0 && app->first_launches > 0 && !launch->is_late &&
        !launch->is_partial && launch->used.detail == app->footprint.detail &&
        needs_more(&app->footprint, &launch->used, catalog))
        begin_first_footprint(app, catalog, &app->footprint, app->footprint.learned_wall_s);
    if (first->launches > 0)
        footprint_raise(first, catalog, &launch->used, app->footprint.launches + 1);
}

void app_learn(App *app, Catalog *catalog, const ObservedLaunch *launch, double wall_s)
{
    Footprint *first = &app->footprints[LAUNCH_FIRST];

    if (!launch->is_late && !launch->is_partial) {
        drop_absent_helpers(app, catalog, launch_main_kind(launch->kind), &launch->used);
        app->predates_groups &= launch->kind == LAUNCH_HANDOVER;
    }
    if (launch->kind == LAUNCH_HANDOVER) {
        footprint_learn(&app->footprints[LAUNCH_HANDOVER], catalog, launch, wall_s);
        return;
    }
    if (launch->used.detail > first->detail)
        footprint_clear(first, catalog);

    gboolean had_first = first->launches > 0;
    if (launch->kind == LAUNCH_FIRST)
        learn_first(app, catalog, launch, wall_s);
    else
        protect_first(app, catalog, launch);
    footprint_learn(&app->footprint, catalog, launch, wall_s);
    if (launch->kind == LAUNCH_FIRST && had_first && !launch->is_late &&
        footprint_bytes_beyond(first, &app->footprint) <= LEAST_DIFFERENCE_BYTES)
        footprint_clear(first, catalog);
}

gboolean app_wants_trace(const App *app, LaunchKind kind, guint in_progress, double wall_s)
{
    if (kind == LAUNCH_HANDOVER)
        return footprint_wants_trace(&app->footprints[kind], in_progress, wall_s);
    if (app->predates_groups && in_progress == 0)
        return TRUE;
    /* A few first launches since login are traced, whatever the others have shown. */
    if (kind == LAUNCH_FIRST &&
        (app->first_launches < LAUNCHES_TO_JUDGE ||
         footprint_wants_trace(app_footprint_for(app, kind), in_progress, wall_s)))
        return TRUE;
    return footprint_wants_trace(&app->footprint, in_progress, wall_s);
}
