/* Moves an app to what its survey has found, if it may be moved now. */
#include "util/log.h"
#include "versions/private.h"

static char *find_new_name(const Request *request)
{
    const Survey *survey = request->survey;

    if (!survey->new_program)
        return g_strdup(request->name);
    if (request->launched)
        return g_strdup(request->launched);
    return g_strconcat(survey->new_program, request->name + strlen(survey->program), NULL);
}

/* A running app needs its old files, and goes on starting helpers under its old name. */
static gboolean may_rename(const Updates *updates, const App *app, const char *name)
{
    const App *heir = catalog_find_app(updates->pipeline->catalog, name);

    if (scanners_have_seen_end(updates->scanners, app->name) &&
        (!heir || scanners_have_seen_end(updates->scanners, name)))
        return TRUE;
    app_state(updates, app->id)->is_current = FALSE;
    app_state(updates, app->id)->heir = heir ? heir->id : 0;
    return FALSE;
}

void result_apply(Updates *updates, const Request *request, App *app)
{
    const Survey *survey = request->survey;
    const Config *config = updates->pipeline->config;
    g_autofree char *name = find_new_name(request);
    AppUpdate update = {name, survey->paths, .uid = request->uid, .resized = survey->resized};

    if (survey->has_found_missing)
        updates->listener.moved(updates->listener.data);
    if (!survey->new_program && g_hash_table_size(survey->paths) == 0)
        return;
    if (survey->new_program) {
        if (!prefix_accepts(config->exeprefix, name) ||
            pipeline_refuses(updates->pipeline, name, EVERY_USER))
            return;
        update.is_copy = survey->is_beside || !may_rename(updates, app, name);
    }
    if (update.is_copy &&
        (!request->launched || catalog_find_app(updates->pipeline->catalog, name)))
        return;

    if (update.is_copy)
        log_info("%s begins with what is known of %s", name, app->name);
    else if (survey->new_program)
        log_info("%s has been updated to %s", app->name, name);
    else
        log_info("files of %s have been updated", name);
    app = pipeline_update_app(updates->pipeline, app, &update);
    app_state(updates, app->id)->is_current = FALSE;
    app_state(updates, app->id)->stem_hash = 0;
    updates->listener.moved(updates->listener.data);
    if (app->processes > 0 && config->dopredict && !updates->prefetcher->paused)
        prefetcher_fetch_app(updates->prefetcher, app, (JobMode){JOB_FETCH}, request->uid, NULL,
                             NULL);
}
