/* Fetching at once what predictors reply to an event, and booking each launch. */
#include "fetch/private.h"

/* An app that starts over and over is checked this many times, and then once in each interval. */
#define CHECK_BURST 8
#define CHECK_INTERVAL_S 1.0
/* A helper that was found cached, such as a compiler in a build, is left unchecked this long. */
#define HELPER_TRUST_S 2.0
/* A large app that was all cached a moment ago is first checked by a sample of this size. */
#define SAMPLE_FILES 64
/* So, always, is one with more ranges than this, whose full check would take tens of milliseconds.
 */
#define HUGE_RANGES 4096

typedef struct {
    double spent_until_s;
    double sample_until_s;
    double trusted_until_s; /* as a helper */
    guint samples;
    gboolean in_flight;
} Allowance;

/* A START, an EXEC, or one followed by the other. */
typedef struct Answer {
    gboolean is_launch; /* book it as one */
    guint64 claimed_bytes, footprint_bytes;
    preload_app_id app;
    Forecast *reply;
    guint flags; /* JobFlags */
    uid_t uid;
} Answer;

static Allowance *allowance_of(const Dispatcher *dispatcher, preload_app_id app)
{
    if (app >= dispatcher->allowances->len)
        g_array_set_size(dispatcher->allowances, app + 1);
    return &g_array_index(dispatcher->allowances, Allowance, app);
}

static void conclude(Dispatcher *dispatcher, Answer *answer, const Outcome *outcome)
{
    if (answer->is_launch)
        ledger_book_launch(&dispatcher->ledger, answer->claimed_bytes, answer->footprint_bytes,
                           outcome);
    if (answer->app) {
        Allowance *allowance = allowance_of(dispatcher, answer->app);
        gboolean was_cached = outcome->files > 0 && outcome->missing_bytes == 0;
        allowance->in_flight = FALSE;
        allowance->trusted_until_s =
            was_cached ? dispatcher->pipeline->clock.model_s + HELPER_TRUST_S : 0;
    }
    g_clear_pointer(&answer->reply, forecast_free);
    g_free(answer);
}

/* A launch that was found too late to be looked at is booked by the ledger alone. */
static void flush_start(Dispatcher *dispatcher)
{
    if (dispatcher->starting)
        conclude(dispatcher, g_steal_pointer(&dispatcher->starting), &(Outcome){0});
}

static void note_start(Dispatcher *dispatcher, const struct preload_event *event)
{
    const Pipeline *pipeline = dispatcher->pipeline;
    const App *app = catalog_app(pipeline->catalog, event->app);
    guint64 claimed_bytes = ledger_claim(&dispatcher->ledger, pipeline, app);

    /* A helper is part of another launch, and is no launch of its own unless we had prepared it. */
    if (event->flags & PRELOAD_EVENT_ALREADY_RUNNING ||
        (event->flags & PRELOAD_EVENT_HELPER && claimed_bytes == 0)) {
        dispatcher->ledger.used_bytes += claimed_bytes;
        return;
    }
    dispatcher->starting = g_new(Answer, 1);
    *dispatcher->starting = (Answer){
        .is_launch = TRUE,
        .claimed_bytes = claimed_bytes,
        .footprint_bytes =
            footprint_bytes(&app->footprint, pipeline->catalog, pipeline->config->confidence),
    };
}

static gboolean may_check(const Dispatcher *dispatcher, const struct preload_event *exec)
{
    Allowance *allowance = allowance_of(dispatcher, exec->app);
    double now_s = dispatcher->pipeline->clock.model_s;

    if (allowance->in_flight || allowance->spent_until_s - now_s > CHECK_BURST * CHECK_INTERVAL_S ||
        (exec->flags & PRELOAD_EVENT_HELPER && now_s < allowance->trusted_until_s))
        return FALSE;
    allowance->spent_until_s = MAX(allowance->spent_until_s, now_s) + CHECK_INTERVAL_S;
    return allowance->in_flight = TRUE;
}

static Forecast *take_reply(const Dispatcher *dispatcher)
{
    gboolean fetching = dispatcher->pipeline->config->dopredict && !dispatcher->paused;

    return fetching ? pipeline_combined_reply(dispatcher->pipeline) : forecast_new();
}

static void after_whole(Dispatcher *dispatcher, Request *request)
{
    Answer *answer = request->data;

    if (request->outcome.files > 2 * SAMPLE_FILES)
        allowance_of(dispatcher, answer->app)->sample_until_s =
            dispatcher->pipeline->clock.model_s + request_rest_s(request);
    conclude(dispatcher, answer, &request->outcome);
}

static void submit_whole(Dispatcher *dispatcher, Answer *answer)
{
    const App *app = catalog_app(dispatcher->pipeline->catalog, answer->app);
    Request request = {
        .flags = answer->flags,
        .uid = answer->uid,
        .purpose = app && !(answer->flags & JOB_LOOK_ONLY) ? g_strdup(app->name) : NULL,
        .done = after_whole,
        .data = answer,
    };

    request_submit_now(dispatcher, request, answer->reply);
}

static void after_sample(Dispatcher *dispatcher, Request *request)
{
    if (request->outcome.cancelled || request_rest_s(request) > 0)
        conclude(dispatcher, request->data, &request->outcome);
    else
        submit_whole(dispatcher, request->data);
}

static void answer_exec(Dispatcher *dispatcher, const struct preload_event *event, uid_t uid)
{
    g_autoptr(Forecast) reply = take_reply(dispatcher);

    if ((forecast_is_empty(reply) && !dispatcher->starting) || !may_check(dispatcher, event)) {
        flush_start(dispatcher);
        return;
    }

    Answer *answer =
        dispatcher->starting ? g_steal_pointer(&dispatcher->starting) : g_new0(Answer, 1);
    answer->app = event->app;
    answer->uid = uid;
    answer->flags = event->flags & PRELOAD_EVENT_HELPER ? JOB_FOLLOWS : 0;
    answer->reply = g_steal_pointer(&reply);
    /* With nothing to fetch, a look still tells whether speculation was in time. */
    if (forecast_is_empty(answer->reply)) {
        forecast_raise_app(answer->reply, event->app, 1);
        answer->flags = JOB_LOOK_ONLY;
    }

    Allowance *allowance = allowance_of(dispatcher, event->app);
    Request sample = {
        .flags = JOB_LOOK_ONLY,
        .uid = uid,
        .sample = {SAMPLE_FILES, allowance->samples++},
        .done = after_sample,
        .data = answer,
    };
    const App *app = catalog_app(dispatcher->pipeline->catalog, event->app);
    if ((app->footprint.range_count > HUGE_RANGES || event->time_s < allowance->sample_until_s) &&
        answer->reply->ranges->len == 0)
        request_submit_now(dispatcher, sample, answer->reply);
    else
        submit_whole(dispatcher, answer);
}

static void on_replied(void *data, const struct preload_event *event, uid_t uid)
{
    Dispatcher *dispatcher = data;

    if (event->type == PRELOAD_EVENT_EXEC) {
        answer_exec(dispatcher, event, uid);
        return;
    }
    flush_start(dispatcher);
    if (event->type == PRELOAD_EVENT_FORGET_FILE) {
        ledger_forget_file(&dispatcher->ledger,
                           catalog_file(dispatcher->pipeline->catalog, event->file));
    } else if (event->type != PRELOAD_EVENT_FORGET_APP) {
        g_autoptr(Forecast) reply = take_reply(dispatcher);
        gboolean has_user = event->type == PRELOAD_EVENT_START || event->type == PRELOAD_EVENT_USE;
        if (!forecast_is_empty(reply))
            request_submit_now(dispatcher, (Request){.uid = has_user ? uid : 0}, reply);
    }
    if (event->type == PRELOAD_EVENT_START)
        note_start(dispatcher, event);
}

void replies_start(Dispatcher *dispatcher)
{
    dispatcher->allowances = g_array_new(FALSE, TRUE, sizeof(Allowance));
    pipeline_add_tap(dispatcher->pipeline, (Tap){.replied = on_replied, .data = dispatcher});
}

void replies_stop(Dispatcher *dispatcher)
{
    flush_start(dispatcher);
    g_array_unref(dispatcher->allowances);
}
