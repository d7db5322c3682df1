#include "policy/catalog-jobs.h"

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

/* ---- To the engine ---- */

Job *catalog_job_new(JobMode mode)
{
    return job_new(mode, (GDestroyNotify)file_unref);
}

JobFile *catalog_job_add_file(Job *job, File *file, uid_t uid)
{
    JobFile *added = job_add_file(job, file->path, file_ref(file), uid, file->starter);

    added->id = file->id;
    added->version = file->version;
    added->was_missing = file->missing_since_s != 0;
    return added;
}

void catalog_job_add_entry(Job *job, const Catalog *catalog, const Entry *entry, uid_t uid)
{
    JobFile *file = catalog_job_add_file(job, catalog_file(catalog, entry->file), uid);

    file->order = entry->order;
    file->flags = entry->flags;
    if (entry->range_count > 0)
        job_add_range(job, (JobRange){0, PAGE_BYTES, entry->order});
}

/* Takes the items of one file. */
static JobFile *add_items(Job *job, const Pipeline *pipeline, const PlanItem *items, guint count)
{
    const Catalog *catalog = pipeline->catalog;
    JobFile *file = catalog_job_add_file(job, catalog_file(catalog, items->file), items->uid);
    const PlanItem *likeliest = items;

    for (const PlanItem *item = items; item < items + count; item++) {
        file->order = MIN(file->order, item->order);
        file->flags |= item->flags;
        if (item_bytes(item) == 0)
            continue;
        /* Whoever only looked the name up has no say in how it is read. */
        if (file->range_count == 0 || item->probability > likeliest->probability)
            likeliest = item;
        job_add_range(job,
                      (JobRange){item->first_page * PAGE_BYTES, item_bytes(item), item->order});
    }
    file->app = likeliest->app;
    file->uid = likeliest->uid;
    file->probability = likeliest->probability;

    const App *app = catalog_app(catalog, file->app);
    if (app) {
        const Footprint *footprint = app_next_footprint(app);
        file->learned_wall_s = known_until_s(pipeline, footprint, file->source);
        file->surely_needed = file->range_count > 0 && footprint->launches >= SURE_LAUNCHES &&
                              file->probability >= SURE_PROBABILITY;
    }
    return file;
}

Job *catalog_job_for_plan(const Pipeline *pipeline, const Plan *plan, JobMode mode, uid_t uid)
{
    Job *job = catalog_job_new(mode);

    job->spare_bytes = (gint64)MIN(plan->spare_bytes, G_MAXINT64);
    for (guint first = 0, end = 0; first < plan->items->len; first = end) {
        end = plan_file_end(plan, first);
        JobFile *file =
            add_items(job, pipeline, &g_array_index(plan->items, PlanItem, first), end - first);
        if (file->id == plan->cut.file)
            file->stream_end_page = plan->cut.end_page;
        if (uid != 0 && uid != file->uid) {
            file->uid = uid;
            file->starter = UID_UNKNOWN;
        }
    }
    return job;
}

/* ---- Back from it ---- */

File *catalog_job_file(const Catalog *catalog, const JobFile *seen)
{
    return catalog_file(catalog, seen->id) == seen->source ? seen->source : NULL;
}

static void note_change(const Pipeline *pipeline, App *app, const JobFile *seen)
{
    g_auto(GStrv) key_files = seen->users_own ? appname_key_files(app->name) : NULL;
    gboolean is_document =
        key_files && !g_strv_contains((const char *const *)key_files, seen->path);

    for (int kind = 0; kind < LAUNCH_KIND_COUNT; kind++) {
        if (known_until_s(pipeline, &app->footprints[kind], seen->source) <= seen->changed_wall_s)
            footprint_note_change(&app->footprints[kind], seen->id, is_document);
    }
}

static void note_presence(Pipeline *pipeline, const JobFile *seen)
{
    File *file = seen->source;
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
    File *file = seen->source;

    if (seen->replaced) {
        CATALOG_FOREACH_APP (pipeline->catalog, app)
            note_change(pipeline, app, seen);
        catalog_touch(pipeline->catalog);
    }
    if (seen->version_changed)
        file->version = seen->version;
    if (seen->changed_wall_s != 0)
        file->is_newly_learned = FALSE;
}

void catalog_note_job(Pipeline *pipeline, const Job *job)
{
    for (guint i = 0; i < job->files->len; i++) {
        const JobFile *seen = job_file(job, i);
        if (!catalog_job_file(pipeline->catalog, seen))
            continue;
        note_presence(pipeline, seen);
        note_version(pipeline, seen);
    }
}
