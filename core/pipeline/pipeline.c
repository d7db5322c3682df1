#include "appname.h"
#include "catalog/paths.h"
#include "pipeline/private.h"
#include "plan/demand.h"

Pipeline *pipeline_new(const Config *config)
{
    Pipeline *pipeline = g_new0(Pipeline, 1);

    pipeline->config = config;
    pipeline->catalog = catalog_new();
    pipeline->predictors = g_ptr_array_new_with_free_func((GDestroyNotify)predictor_free);
    pipeline->sections = sections_new();
    pipeline->observers = g_array_new(FALSE, FALSE, sizeof(Observer));
    pipeline->refusals = refusals_new();
    return pipeline;
}

void pipeline_free(Pipeline *pipeline)
{
    g_ptr_array_unref(pipeline->predictors);
    g_hash_table_unref(pipeline->sections);
    g_array_unref(pipeline->observers);
    g_ptr_array_unref(pipeline->refusals);
    catalog_free(pipeline->catalog);
    g_free(pipeline);
}

void pipeline_add_observer(Pipeline *pipeline, Observer observer)
{
    g_array_append_val(pipeline->observers, observer);
}

gboolean pipeline_refuses(const Pipeline *pipeline, const char *name, uid_t uid)
{
    const App *app = catalog_find_app(pipeline->catalog, name);
    /* What was an app beside the refused one is no version of it. */
    gboolean is_other = app && (uid == EVERY_USER || app_has_user(app, uid));

    return app_list_matches(pipeline->config->never, name) ||
           refusals_cover(pipeline->refusals, name, uid, !is_other);
}

gboolean pipeline_hides_file(const Pipeline *pipeline, const char *path, const char *app_name)
{
    g_autofree char *program = pipeline->config->learns_documents ? NULL : appname_file(app_name);

    return program && path_may_be_document(path, program);
}

gboolean pipeline_wants_uses(const Pipeline *pipeline)
{
    for (guint i = 0; i < pipeline->predictors->len; i++) {
        const Instance *instance = ((Predictor *)pipeline->predictors->pdata[i])->instance;
        if (instance_wants_uses(instance) && instance_is_on(instance))
            return TRUE;
    }
    return FALSE;
}

void pipeline_send(Pipeline *pipeline, const struct preload_event *event, uid_t uid)
{
    const Observer *observers = (const Observer *)(void *)pipeline->observers->data;

    for (guint i = 0; i < pipeline->observers->len; i++) {
        if (observers[i].event)
            observers[i].event(observers[i].data, event, uid);
    }
    for (guint i = 0; i < pipeline->predictors->len; i++)
        predictor_observe(pipeline->predictors->pdata[i], event);
    for (guint i = 0; i < pipeline->observers->len; i++) {
        if (observers[i].replied)
            observers[i].replied(observers[i].data, event, uid);
    }
    pipeline->changes +=
        event->type != PRELOAD_EVENT_CYCLE && event->type != PRELOAD_EVENT_FORGET_FILE;
}

App *pipeline_start(Pipeline *pipeline, const char *name, uid_t uid, guint flags)
{
    App *app = catalog_find_app(pipeline->catalog, name);
    double now_s = pipeline->clock.model_s;

    if (!app)
        app = catalog_add_app(pipeline->catalog, name, 0);
    /* What a new user needs is only known from a traced launch. */
    if (uid != UID_UNKNOWN && !app_has_user(app, uid)) {
        app->footprint.is_stable = FALSE;
        app->footprint.relearn_streak = 0;
    }
    app_add_user(app, uid);
    if (app->processes++ > 0)
        return app;

    if (app->starts == 0 || !(flags & PRELOAD_EVENT_ALREADY_RUNNING)) {
        double halflife_s = config_halflife_s(pipeline->config);
        app->weight = (app->starts++ > 0 ? app_weight(app, now_s, halflife_s) : 0) + 1;
        app->started_wall_s = pipeline->clock.wall_s;
        app->last_start_s = now_s;
        app->attention +=
            (demand_attention(flags) - app->attention) / (double)MIN(app->starts, MEMORY_LAUNCHES);
    }
    /* What ran before the daemon did has lost nothing that we know of, so it is in no hurry. */
    app->open_since_s = now_s;
    if (flags & PRELOAD_EVENT_ALREADY_RUNNING)
        app->open_since_s += pipeline->config->loadtime_s;
    struct preload_event event = pipeline_event(pipeline, PRELOAD_EVENT_START, app);
    event.flags = flags;
    pipeline_send(pipeline, &event, uid);
    return app;
}

App *pipeline_add_unstarted(Pipeline *pipeline, const char *name, gboolean is_ahead)
{
    App *app = catalog_find_app(pipeline->catalog, name);

    if (!app) {
        app = catalog_add_app(pipeline->catalog, name, 0);
        struct preload_event event = pipeline_event(pipeline, PRELOAD_EVENT_KNOWN, app);
        for (guint i = 0; i < pipeline->predictors->len; i++)
            predictor_observe(pipeline->predictors->pdata[i], &event);
    }
    /* It fades as an app that has started once does. */
    app->weight = 1;
    app->last_start_s = pipeline->clock.model_s;
    app->attention = is_ahead ? 1 : 0;
    pipeline->changes++;
    return app;
}

void pipeline_exec(Pipeline *pipeline, App *app, uid_t uid, guint flags, gboolean is_handover)
{
    struct preload_event event = pipeline_event(pipeline, PRELOAD_EVENT_EXEC, app);

    event.flags = flags & ~PRELOAD_EVENT_ALREADY_RUNNING;
    app->last_exec_s = pipeline->clock.model_s;
    pipeline->handover = is_handover ? app->id : 0;
    pipeline_send(pipeline, &event, uid);
    pipeline->handover = 0;
}

void pipeline_stop(Pipeline *pipeline, App *app)
{
    double now_s = pipeline->clock.model_s;

    if (app->processes == 0 || --app->processes > 0)
        return;
    /* An app that ran for months has not faded. */
    app->weight = MAX(app_weight(app, now_s, config_halflife_s(pipeline->config)), 1);
    app->last_start_s = now_s;
    app_set_has_run(app, pipeline->catalog, TRUE);

    struct preload_event event = pipeline_event(pipeline, PRELOAD_EVENT_STOP, app);
    pipeline_send(pipeline, &event, UID_UNKNOWN);
}

void pipeline_use(Pipeline *pipeline, const App *app, guint64 tree, uid_t uid, const char *path,
                  guint64 offset, guint64 length)
{
    struct preload_event event = pipeline_event(pipeline, PRELOAD_EVENT_USE, app);
    File *file = catalog_intern_file(pipeline->catalog, path);

    file->uid = uid;
    file->opener = event.app;
    file->recent = ++pipeline->recent;
    event.file = file->id;
    event.offset = offset;
    event.length = length;
    event.tree = tree;
    pipeline_send(pipeline, &event, uid);
}

const ObservedLaunch *pipeline_show_launch(const Pipeline *pipeline, const App *app,
                                           Observation *observation)
{
    const ObservedLaunch *launch =
        observation_resolve(observation, pipeline->config->maxsize_bytes);

    for (guint i = 0; i < pipeline->observers->len; i++) {
        const Observer *observer = &g_array_index(pipeline->observers, Observer, i);
        if (observer->learning)
            observer->learning(observer->data, app, launch);
    }
    return launch;
}

void pipeline_learn(Pipeline *pipeline, App *app, Observation *observation)
{
    const ObservedLaunch *launch = pipeline_show_launch(pipeline, app, observation);

    app_learn(app, pipeline->catalog, launch, pipeline->clock.wall_s);
    pipeline->changes++;
}

void pipeline_predict(Pipeline *pipeline)
{
    for (guint i = 0; i < pipeline->predictors->len; i++)
        predictor_predict(pipeline, pipeline->predictors->pdata[i]);
}

static Forecast *combine(const Pipeline *pipeline, gboolean replies)
{
    Forecast *combined = forecast_new();

    for (guint i = 0; i < pipeline->predictors->len; i++) {
        const Predictor *predictor = pipeline->predictors->pdata[i];
        if (predictor->drives)
            forecast_merge(combined, replies ? predictor->reply : predictor->forecast);
    }
    return combined;
}

Forecast *pipeline_combined_forecast(const Pipeline *pipeline)
{
    return combine(pipeline, FALSE);
}

Forecast *pipeline_demand(const Pipeline *pipeline)
{
    g_autoptr(Forecast) forecast = combine(pipeline, FALSE);
    gboolean looks_ahead = FALSE;

    for (guint i = 0; i < pipeline->predictors->len; i++) {
        const Predictor *predictor = pipeline->predictors->pdata[i];
        looks_ahead |= predictor->drives && predictor->instance->plugin->predictor.predict;
    }
    return demand_new(pipeline->catalog, pipeline->config, forecast, looks_ahead,
                      pipeline->clock.model_s);
}

Forecast *pipeline_combined_reply(const Pipeline *pipeline)
{
    Forecast *reply = combine(pipeline, TRUE);

    reply->handover = pipeline->handover;
    return reply;
}
