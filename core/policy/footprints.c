#include "policy/footprints.h"

#include "appname.h"

/* A file is surely needed if every launch has used it, and there have been enough to tell. */
#define SURE_LAUNCHES 3
#define SURE_PROBABILITY 0.99

void footprints_describe_file(const Catalog *catalog, JobFile *file)
{
    const App *app = catalog_app(catalog, file->app);

    if (!app)
        return;
    const Footprint *footprint = app_next_footprint(app);
    file->learned_wall_s = footprint->learned_wall_s;
    file->surely_needed = file->range_count > 0 && footprint->launches >= SURE_LAUNCHES &&
                          file->probability >= SURE_PROBABILITY;
}

/* A footprint that was learned after `changed_wall_s` already knows of the change. */
static void note_change(App *app, const JobFile *seen, double changed_wall_s)
{
    g_auto(GStrv) key_files = seen->users_own ? appname_key_files(app->name) : NULL;
    gboolean is_document =
        key_files && !g_strv_contains((const char *const *)key_files, seen->known->path);

    for (int kind = 0; kind < LAUNCH_KIND_COUNT; kind++) {
        if (app->footprints[kind].learned_wall_s <= changed_wall_s)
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
