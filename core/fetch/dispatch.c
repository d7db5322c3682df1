#include "fetch/private.h"

typedef struct {
    OutcomeFunc done;
    void *data;
} Caller;

static void tell_caller(Dispatcher *dispatcher, Request *request)
{
    g_autofree Caller *caller = request->data;

    caller->done(caller->data, &request->outcome);
}

void dispatcher_fetch_app(Dispatcher *dispatcher, const App *app, guint flags, uid_t uid,
                          OutcomeFunc done, void *data)
{
    g_autoptr(Forecast) forecast = forecast_new();
    Request request = {
        .flags = flags,
        .uid = uid,
        .ahead = TRUE,
        .purpose = flags & JOB_LOOK_ONLY ? NULL : g_strdup(app->name),
        .done = tell_caller,
        .data = g_memdup2(&(Caller){done, data}, sizeof(Caller)),
    };

    forecast_raise_app(forecast, app->id, 1);
    request_submit_now(dispatcher, request, forecast);
}

Dispatcher *dispatcher_new(Pipeline *pipeline, Engine *engine, const Filesystems *filesystems,
                           gboolean dry_run, GError **error)
{
    g_autofree Dispatcher *dispatcher = g_new0(Dispatcher, 1);

    if (!engine_start(engine, request_collect, dispatcher, error))
        return NULL;
    dispatcher->pipeline = pipeline;
    dispatcher->engine = engine;
    dispatcher->filesystems = filesystems;
    dispatcher->dry_run = dry_run;
    dispatcher->budget.input.backoff = 1;
    replies_start(dispatcher);
    return g_steal_pointer(&dispatcher);
}

void dispatcher_set_fetcher(Dispatcher *dispatcher, Instance *fetcher)
{
    instance_ref(fetcher);
    g_clear_pointer(&dispatcher->fetcher, instance_unref);
    dispatcher->fetcher = fetcher;
    g_clear_pointer(&dispatcher->plan, plan_free);
    dispatcher->names_key = 0;
    dispatcher->watch.settled = FALSE;
}

void dispatcher_free(Dispatcher *dispatcher)
{
    replies_stop(dispatcher);
    g_clear_pointer(&dispatcher->fetcher, instance_unref);
    g_clear_pointer(&dispatcher->plan, plan_free);
    g_free(dispatcher->disk_hold);
    g_free(dispatcher);
}
