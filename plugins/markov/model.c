#include "model.h"

/* Starts closer together than this share one unit of activity, so that the tools of one build do
 * not take the seats of the apps that are used every day. */
#define BURST_S 600.0
/* Losing a seat loses its chains, so two equally active apps must not keep trading one. */
#define SEAT_MARGIN 1.25

void model_init(Model *model, const struct preload_host *host)
{
    bool thesis = g_strcmp0(host->option_text(host, "estimator"), "thesis") == 0;
    *model = (Model){
        .host = host,
        .estimator = thesis ? ESTIMATOR_THESIS : ESTIMATOR_EXPOSURE,
        .use_correlation = host->option_number(host, "correlation") != 0,
        .sample_events = g_strcmp0(host->option_text(host, "sampling"), "event") == 0,
        .max_seats = (guint)host->option_number(host, "chainapps"),
        .first_weight = 1,
        .changed_weight = 1,
        .fading = fading_new(fading_halflife_s(host)),
        .apps = g_array_new(FALSE, TRUE, sizeof(App)),
        .seats = g_array_new(FALSE, TRUE, sizeof(Seat)),
        .chains = g_array_new(FALSE, TRUE, sizeof(Chain)),
    };
}

void model_clear(Model *model)
{
    g_array_unref(model->apps);
    g_array_unref(model->seats);
    g_array_unref(model->chains);
}

App *model_ensure_app(Model *model, preload_app_id id)
{
    if (id >= model->apps->len)
        g_array_set_size(model->apps, id + 1);
    App *app = model_app(model, id);
    if (!app->known) {
        *app = (App){
            .known = true,
            .seat = NO_SEAT,
            /* It has not started in all the time that we have watched. */
            .stopped_weight = model->first_weight,
            .started_s = -BURST_S,
        };
    }
    return app;
}

static void take_seat(Model *model, preload_app_id id, guint seat)
{
    Seat *taken = model_seat(model, seat);
    if (taken->app)
        model_app(model, taken->app)->seat = NO_SEAT;
    App *app = model_app(model, id);
    app->seat = seat;
    *taken = (Seat){id, app->running, model->changed_s, model->changed_weight};

    Chain fresh = {0};
    for (unsigned state = 0; state < CHAIN_STATES; state++)
        fresh.states[state].left_s = model->changed_s;
    for (guint other = 0; other < model->seats->len; other++) {
        if (other != seat)
            *model_chain(model, seat, other) = fresh;
    }
}

void model_offer_seat(Model *model, preload_app_id id)
{
    const App *app = model_app(model, id);
    if (app->seat != NO_SEAT)
        return;

    guint count = model->seats->len, weakest = NO_SEAT;
    double least_activity = app->activity / SEAT_MARGIN;
    for (guint seat = 0; seat < count; seat++) {
        preload_app_id holder = model_seat(model, seat)->app;
        if (!holder) {
            take_seat(model, id, seat);
            return;
        }
        if (model_app(model, holder)->activity < least_activity) {
            least_activity = model_app(model, holder)->activity;
            weakest = seat;
        }
    }
    if (count < model->max_seats) {
        g_array_set_size(model->seats, count + 1);
        g_array_set_size(model->chains, model->chains->len + count);
        weakest = count;
    }
    if (weakest != NO_SEAT)
        take_seat(model, id, weakest);
}

static bool seat_has_changed(const Model *model, const Seat *seat)
{
    return seat->app && model_app(model, seat->app)->running != seat->running;
}

/* Ends a chain's current stay. The transition is learned only if it was seen to happen. */
static void leave_state(Model *model, guint seat_a, guint seat_b, bool seen)
{
    const Seat *a = model_seat(model, seat_a), *b = model_seat(model, seat_b);
    Chain *chain = model_chain(model, seat_a, seat_b);
    unsigned from = seats_state(a, b);
    unsigned to = from ^ (seat_has_changed(model, a) ? CHAIN_A : 0) ^
                  (seat_has_changed(model, b) ? CHAIN_B : 0);

    chain->states[from].stay_s += model_current_stay_s(model, a, b, model->changed_weight);
    if (seen && model->estimator == ESTIMATOR_EXPOSURE)
        chain_count_exit(chain, from, to, model->changed_weight);
    else if (seen)
        chain_update_thesis(chain, &model->fading, from, to, MAX(a->since_s, b->since_s),
                            model->changed_s);
}

/* Algorithm 4.3, for the chains that changed. Apps that changed since the last call make one
 * transition together, dated by the last of them, as a replay may send the next cycle late. */
static void settle(Model *model, bool seen)
{
    if (!model->unsettled)
        return;
    model->unsettled = false;

    for (guint seat = 0; seat < model->seats->len; seat++) {
        if (!seat_has_changed(model, model_seat(model, seat)))
            continue;
        for (guint other = 0; other < model->seats->len; other++) {
            const Seat *partner = model_seat(model, other);
            if (other < seat && partner->app && !seat_has_changed(model, partner))
                leave_state(model, other, seat, seen);
            else if (other > seat && partner->app)
                leave_state(model, seat, other, seen);
        }
    }
    for (guint i = 0; i < model->seats->len; i++) {
        Seat *seat = model_seat(model, i);
        if (seat_has_changed(model, seat))
            *seat = (Seat){seat->app, !seat->running, model->changed_s, model->changed_weight};
    }
    for (preload_app_id id = 1; id < model->apps->len; id++) {
        if (model_app(model, id)->wants_seat)
            model_offer_seat(model, id);
        model_app(model, id)->wants_seat = false;
    }
}

static void scale(Model *model, double factor)
{
    model->first_weight *= factor;
    model->changed_weight *= factor;
    for (guint id = 0; id < model->apps->len; id++) {
        App *app = model_app(model, id);
        app->starts *= factor;
        app->idle_s *= factor;
        app->activity *= factor;
        app->stopped_weight *= factor;
    }
    for (guint seat = 0; seat < model->seats->len; seat++)
        model_seat(model, seat)->since_weight *= factor;
    for (guint i = 0; i < model->chains->len; i++)
        chain_scale(&g_array_index(model->chains, Chain, i), model->estimator, factor);
}

static void advance(Model *model, double time_s)
{
    if (!model->fading.started)
        model->first_event_s = time_s;
    else if (time_s - model->first_event_s <= model->now_s)
        return;

    if (model->sample_events)
        settle(model, true);
    model->now_s = time_s - model->first_event_s;
    double factor = fading_advance(&model->fading, time_s);
    if (factor != 1)
        scale(model, factor);
}

/* With no history of our own, the catalog's count stands in, as if spread over one mean life. */
static void adopt(Model *model, preload_app_id id, guint64 starts)
{
    App *app = model_ensure_app(model, id);
    if (app->counted)
        return;
    app->counted = true;
    app->starts = app->activity = (double)MAX(starts, 1) * model->fading.weight;
    app->stopped_weight = 0;
}

static void set_running(Model *model, App *app, bool running)
{
    app->idle_s = model_idle_s(model, app, model->fading.weight);
    app->stopped_weight = model->fading.weight;
    app->running = running;
    model->unsettled = true;
    model->changed_s = model->now_s;
    model->changed_weight = model->fading.weight;
}

static void start(Model *model, const struct preload_event *event)
{
    App *app = model_ensure_app(model, event->app);
    bool launched = !(event->flags & PRELOAD_EVENT_ALREADY_RUNNING);
    if (launched || !app->counted) {
        app->counted = true;
        app->starts += model->fading.weight;
        app->activity += model->fading.weight * fmin((model->now_s - app->started_s) / BURST_S, 1);
        app->started_s = model->now_s;
    }

    if (!launched)
        settle(model, true);
    set_running(model, app, true);
    app->wants_seat = true;
    if (!launched)
        settle(model, false);
}

static void forget(Model *model, App *app)
{
    for (guint other = 0; app->seat != NO_SEAT && other < model->seats->len; other++) {
        if (other == app->seat)
            *model_seat(model, other) = (Seat){0};
        else
            *model_chain(model, app->seat, other) = (Chain){0};
    }
    *app = (App){0};
}

void model_observe(Model *model, const struct preload_event *event)
{
    advance(model, event->time_s);
    bool known = event->app < model->apps->len && model_app(model, event->app)->known;

    if (event->type == PRELOAD_EVENT_KNOWN)
        adopt(model, event->app, event->starts);
    else if (event->type == PRELOAD_EVENT_START)
        start(model, event);
    else if (event->type == PRELOAD_EVENT_STOP && known)
        set_running(model, model_app(model, event->app), false);
    else if (event->type == PRELOAD_EVENT_FORGET_APP && known)
        forget(model, model_app(model, event->app));
    else if (event->type == PRELOAD_EVENT_CYCLE)
        settle(model, true);
}
