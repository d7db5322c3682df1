#include "programs/preload/inspection.h"

struct Inspector {
    Prefetcher *prefetcher;
    GArray *apps; /* the ids of those that wait */
    guint source;
};

typedef struct {
    Catalog *catalog;
    char *app_name;
} Inspection;

static void keep_metadata(void *data, const Outcome *outcome)
{
    g_autofree Inspection *inspection = data;
    g_autofree char *name = inspection->app_name;
    App *app = catalog_find_app(inspection->catalog, name);

    if (!app || !outcome->metadata || outcome->cancelled)
        return;
    g_clear_pointer(&app->metadata, g_array_unref);
    app->metadata = g_array_ref(outcome->metadata);
}

/* Any check notes each file's version. This one comes before anybody can replace them. */
static gboolean inspect_apps(gpointer data)
{
    Inspector *inspector = data;
    Catalog *catalog = inspector->prefetcher->pipeline->catalog;
    JobMode mode = {JOB_CHECK, JOB_BACKGROUND};

    if (inspector->prefetcher->pipeline->config->fetch.metadata)
        mode.flags |= JOB_FIND_METADATA;
    for (guint i = 0; i < inspector->apps->len; i++) {
        const App *app = catalog_app(catalog, g_array_index(inspector->apps, guint32, i));
        if (!app)
            continue;
        Inspection *inspection = g_new(Inspection, 1);
        *inspection = (Inspection){catalog, g_strdup(app->name)};
        prefetcher_fetch_app(inspector->prefetcher, app, mode, 0, keep_metadata, inspection);
    }
    g_array_set_size(inspector->apps, 0);
    inspector->source = 0;
    return G_SOURCE_REMOVE;
}

static void inspect_soon(Inspector *inspector, preload_app_id app)
{
    g_array_append_val(inspector->apps, app);
    if (!inspector->source)
        inspector->source = g_idle_add_full(G_PRIORITY_DEFAULT, inspect_apps, inspector, NULL);
}

static void on_learning(void *inspector, const App *app, const ObservedLaunch *launch)
{
    inspect_soon(inspector, app->id);
}

/* An app that came from a profile or from an older state has no metadata yet. */
static void on_event(void *data, const struct preload_event *event, uid_t uid)
{
    Inspector *inspector = data;
    const Pipeline *pipeline = inspector->prefetcher->pipeline;

    if (event->type == PRELOAD_EVENT_STOP && pipeline->config->fetch.metadata &&
        !catalog_app(pipeline->catalog, event->app)->metadata)
        inspect_soon(inspector, event->app);
}

Inspector *inspector_new(Prefetcher *prefetcher)
{
    Inspector *inspector = g_new(Inspector, 1);

    *inspector = (Inspector){prefetcher, g_array_new(FALSE, FALSE, sizeof(preload_app_id))};
    pipeline_add_observer(
        prefetcher->pipeline,
        (Observer){.event = on_event, .learning = on_learning, .data = inspector});
    return inspector;
}

void inspector_free(Inspector *inspector)
{
    g_clear_handle_id(&inspector->source, g_source_remove);
    g_array_unref(inspector->apps);
    g_free(inspector);
}
