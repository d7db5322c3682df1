/* Giving an app its next version. Predictors know apps by id, so they keep all they have learned.
 */
#include "pipeline/private.h"

/* Both versions have been apps. Predictors cannot add two apps up, so the better known one stays.
 */
static App *merge(Pipeline *pipeline, App *older, App *newer, const AppUpdate *update)
{
    App *kept = newer->starts > older->starts ? newer : older;
    App *dropped = kept == older ? newer : older;
    App *learned = newer->footprint.launches > 0 ? newer : older;

    if (learned == older)
        app_move_files(older, older, pipeline->catalog, update);
    if (learned != kept)
        app_swap_footprints(kept, dropped);
    app_add_history(kept, dropped, config_halflife_s(pipeline->config));

    pipeline->is_merging = TRUE;
    pipeline_drop_app(pipeline, dropped);
    pipeline->is_merging = FALSE;
    return kept;
}

App *pipeline_update_app(Pipeline *pipeline, App *app, const AppUpdate *update)
{
    App *named = catalog_find_app(pipeline->catalog, update->name);

    for (guint i = 0; i < pipeline->observers->len; i++) {
        const Observer *observer = &g_array_index(pipeline->observers, Observer, i);
        if (observer->updating)
            observer->updating(observer->data, app, update);
    }
    pipeline->changes++;
    if (update->is_copy) {
        named = named ? named : catalog_add_app(pipeline->catalog, update->name, 0);
        app_move_files(named, app, pipeline->catalog, update);
        return named;
    }
    refusals_follow(pipeline->refusals, app->name, update->name, pipeline->clock.wall_s);
    if (named && named != app)
        app = merge(pipeline, app, named, update);
    else
        app_move_files(app, app, pipeline->catalog, update);
    catalog_rename_app(pipeline->catalog, app, update->name);
    return app;
}
