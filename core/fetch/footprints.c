#include "fetch/footprints.h"

/* A file is surely needed if every launch has used it, and there have been enough to tell. */
#define SURE_LAUNCHES 3
#define SURE_PROBABILITY 0.99

const Footprint *footprints_expected(const App *app)
{
    return &app->footprint;
}

void footprints_describe_file(const Catalog *catalog, JobFile *file)
{
    const App *app = catalog_app(catalog, file->app);

    if (!app)
        return;
    const Footprint *footprint = footprints_expected(app);
    file->learned_wall_s = footprint->learned_wall_s;
    file->surely_needed = file->range_count > 0 && footprint->launches >= SURE_LAUNCHES &&
                          file->probability >= SURE_PROBABILITY;
}

/* A footprint that was learned after `changed_wall_s` already knows of the change. */
static void note_change(App *app, const JobFile *seen, double changed_wall_s)
{
    gboolean is_document = seen->users_own && !g_str_equal(seen->known->path, app->name);

    if (app->footprint.learned_wall_s <= changed_wall_s)
        footprint_note_change(&app->footprint, seen->known->id, is_document);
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
    if (gone && app)
        note_change(app, seen, seen->learned_wall_s);
}

/* A replacement is seen only once, so every app that uses the file is told of it now. */
static void note_version(Catalog *catalog, const JobFile *seen)
{
    if (seen->version_changed)
        seen->known->version = seen->version;
    if (!seen->replaced)
        return;
    CATALOG_FOREACH_APP (catalog, app)
        note_change(app, seen, seen->changed_wall_s);
    catalog_touch(catalog);
}

void footprints_note_job(Pipeline *pipeline, const Job *job)
{
    for (guint i = 0; i < job->files->len; i++) {
        const JobFile *seen = job_file(job, i);
        /* It may have been forgotten meanwhile. */
        if (catalog_file(pipeline->catalog, seen->known->id) != seen->known)
            continue;
        note_presence(pipeline, seen);
        note_version(pipeline->catalog, seen);
    }
}
