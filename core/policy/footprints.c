#include "policy/footprints.h"

#include "appname.h"

/* A file is surely needed if every launch has used it, and there have been enough to tell. */
#define SURE_LAUNCHES 3
#define SURE_PROBABILITY 0.99

/* The Unix time up to which the footprint knows of the file's changes. Times decide only until the
 * file has been looked at. After that, any other version is news, whatever the clock says. */
static double known_until_s(const Pipeline *pipeline, const Footprint *footprint, const File *file)
{
    gboolean is_unseen = file->is_newly_learned || !version_is_known(&file->version);

    if (is_unseen && footprint->learned_wall_s <= pipeline->clock.wall_s)
        return footprint->learned_wall_s;
    return MIN(footprint->learned_wall_s, LEARNED_ELSEWHERE_S);
}

void footprints_describe_file(const Pipeline *pipeline, JobFile *file)
{
    const App *app = catalog_app(pipeline->catalog, file->app);

    if (!app)
        return;
    const Footprint *footprint = app_next_footprint(app);
    file->learned_wall_s = known_until_s(pipeline, footprint, file->known);
    file->surely_needed = file->range_count > 0 && footprint->launches >= SURE_LAUNCHES &&
                          file->probability >= SURE_PROBABILITY;
}

static void note_change(const Pipeline *pipeline, App *app, const JobFile *seen)
{
    g_auto(GStrv) key_files = seen->users_own ? appname_key_files(app->name) : NULL;
    gboolean is_document =
        key_files && !g_strv_contains((const char *const *)key_files, seen->known->path);

    for (int kind = 0; kind < LAUNCH_KIND_COUNT; kind++) {
        if (known_until_s(pipeline, &app->footprints[kind], seen->known) <= seen->changed_wall_s)
            footprint_note_change(&app->footprints[kind], seen->known->id, is_document);
    }
}

static void note_presence(Pipeline *pipeline, const JobFile *seen)
{
    File *file = seen->known;
    gboolean gone = seen->state == FILE_ABSENT && seen->range_count > 0;
    App *app = catalog_app(pipeline->catalog, seen->app);

    if (gone && file->missing_since_s == 0) {
        file->missing_since_s = (float)MAX(pipeline->clock.model_s, 1e-3);
        catalog_touch(pipeline->catalog);
    } else if (seen->state == FILE_PRESENT && file->missing_since_s != 0) {
        file->missing_since_s = 0;
        catalog_touch(pipeline->catalog);
    }
    /* Its ranges stay good, since it may come back as it was. */
    for (int kind = 0; gone && app && kind < LAUNCH_KIND_COUNT; kind++)
        app->footprints[kind].stale |= footprint_find(&app->footprints[kind], file->id) != NULL;
}

/* A replacement is seen only once, so every app that uses the file is told of it now. */
static void note_version(Pipeline *pipeline, const JobFile *seen)
{
    if (seen->replaced) {
        CATALOG_FOREACH_APP (pipeline->catalog, app)
            note_change(pipeline, app, seen);
        catalog_touch(pipeline->catalog);
    }
    if (seen->version_changed)
        seen->known->version = seen->version;
    if (seen->changed_wall_s != 0)
        seen->known->is_newly_learned = FALSE;
}

void footprints_note_job(Pipeline *pipeline, const Job *job)
{
    for (guint i = 0; i < job->files->len; i++) {
        const JobFile *seen = job_file(job, i);
        /* It may have been forgotten meanwhile. */
        if (catalog_file(pipeline->catalog, seen->known->id) != seen->known)
            continue;
        note_presence(pipeline, seen);
        note_version(pipeline, seen);
    }
}
