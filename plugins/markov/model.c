#include "model.h"

#include "by-id.h"

/* Starts closer together than this share one unit of activity, so that the tools of one build do
 * not take the slots of the apps that are used every day. */
#define BURST_S 600.0
/* Losing a slot loses its chains, so two equally active apps must not keep trading one. */
#define SLOT_MARGIN 1.25

int model_create(const struct preload_host *host, void **self)
{
    bool thesis = g_strcmp0(host->option_text(host, "estimator"), "thesis") == 0;
    Model *model = *self = g_new(Model, 1);

    *model = (Model){
        .host = host,
        .estimator = thesis ? ESTIMATOR_THESIS : ESTIMATOR_EXPOSURE,
        .use_correlation = host->option_number(host, "correlation") != 0,
        .sample_events = g_strcmp0(host->option_text(host, "sampling"), "event") == 0,
        .max_slots = (guint)host->option_number(host, "chainapps"),
        .first_weight = 1,
        .changed_weight = 1,
        .fading = fading_new(fading_halflife_s(host)),
        .apps = g_array_new(FALSE, TRUE, sizeof(App)),
        .slots = g_array_new(FALSE, TRUE, sizeof(ChainSlot)),
        .chains = g_array_new(FALSE, TRUE, sizeof(Chain)),
    };
    return PRELOAD_OK;
}

void model_destroy(void *self)
{
    Model *model = self;

    g_array_unref(model->apps);
    g_array_unref(model->slots);
    g_array_unref(model->chains);
    g_free(model);
}

App *model_ensure_app(Model *model, preload_app_id id)
{
    App *app = array_by_id(model->apps, id);
    if (!app->known) {
        *app = (App){
            .known = true,
            .slot = NO_SLOT,
            /* It has not started in all the time that we have watched. */
            .stopped_weight = model->first_weight,
            .started_s = -BURST_S,
        };
    }
    return app;
}

static void take_slot(Model *model, preload_app_id id, guint slot)
{
    ChainSlot *taken = model_slot(model, slot);
    if (taken->app)
        model_app(model, taken->app)->slot = NO_SLOT;
    App *app = model_app(model, id);
    app->slot = slot;
    *taken = (ChainSlot){id, app->running, model->changed_s, model->changed_weight};

    Chain fresh = {0};
    for (unsigned state = 0; state < CHAIN_STATES; state++)
        fresh.states[state].left_s = model->changed_s;
    for (guint other = 0; other < model->slots->len; other++) {
        if (other != slot)
            *model_chain(model, slot, other) = fresh;
    }
}

void model_offer_slot(Model *model, preload_app_id id)
{
    const App *app = model_app(model, id);
    if (app->slot != NO_SLOT)
        return;

    guint count = model->slots->len, weakest = NO_SLOT;
    double least_activity = app->activity / SLOT_MARGIN;
    for (guint slot = 0; slot < count; slot++) {
        preload_app_id holder = model_slot(model, slot)->app;
        if (!holder) {
            take_slot(model, id, slot);
            return;
        }
        if (model_app(model, holder)->activity < least_activity) {
            least_activity = model_app(model, holder)->activity;
            weakest = slot;
        }
    }
    if (count < model->max_slots) {
        g_array_set_size(model->slots, count + 1);
        g_array_set_size(model->chains, model->chains->len + count);
        weakest = count;
    }
    if (weakest != NO_SLOT)
        take_slot(model, id, weakest);
}

static bool slot_has_changed(const Model *model, const ChainSlot *slot)
{
    return slot->app && model_app(model, slot->app)->running != slot->running;
}

/* Ends a chain's current stay. The transition is learned only if it was seen to happen. */
static void leave_state(Model *model, guint slot_a, guint slot_b, bool seen)
{
    const ChainSlot *a = model_slot(model, slot_a), *b = model_slot(model, slot_b);
    Chain *chain = model_chain(model, slot_a, slot_b);
    unsigned from = slots_state(a, b);
    unsigned to = from ^ (slot_has_changed(model, a) ? CHAIN_A : 0) ^
                  (slot_has_changed(model, b) ? CHAIN_B : 0);

    chain->states[from].stay_s += model_current_stay_s(model, a, b, model->changed_weight);
    if (seen && model->estimator == ESTIMATOR_EXPOSURE)
        chain_count_exit(chain, from, to, model->changed_weight);
    else if (seen)
        chain_update_thesis(chain, &model->fading, from, to, MAX(a->since_s, b->since_s),
                            model->changed_s);
}

/* Algorithm 4.3, for the chains that changed. Apps that changed since the last call make one
 * transition together, dated by the last of them, as a replay may send the next cycle late. */
static void update_changed_chains(Model *model, bool seen)
{
    if (!model->has_changes)
        return;
    model->has_changes = false;

    for (guint slot = 0; slot < model->slots->len; slot++) {
        if (!slot_has_changed(model, model_slot(model, slot)))
            continue;
        for (guint other = 0; other < model->slots->len; other++) {
            const ChainSlot *partner = model_slot(model, other);
            if (other < slot && partner->app && !slot_has_changed(model, partner))
                leave_state(model, other, slot, seen);
            else if (other > slot && partner->app)
                leave_state(model, slot, other, seen);
        }
    }
    for (guint i = 0; i < model->slots->len; i++) {
        ChainSlot *slot = model_slot(model, i);
        if (slot_has_changed(model, slot))
            *slot = (ChainSlot){slot->app, !slot->running, model->changed_s, model->changed_weight};
    }
    for (preload_app_id id = 1; id < model->apps->len; id++) {
        if (model_app(model, id)->awaits_sample)
            model_offer_slot(model, id);
        model_app(model, id)->awaits_sample = model_app(model, id)->ran_unseen = false;
    }
}

static void scale(Model *model, double factor)
{
    model->first_weight *= factor;
    model->changed_weight *= factor;
    for (guint id = 0; id < model->apps->len; id++) {
        App *app = model_app(model, id);
        app->starts *= factor;
        app->unseen_starts *= factor;
        app->idle_s *= factor;
        app->activity *= factor;
        app->stopped_weight *= factor;
    }
    for (guint slot = 0; slot < model->slots->len; slot++)
        model_slot(model, slot)->since_weight *= factor;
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
        update_changed_chains(model, true);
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
    model->has_changes = true;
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
        update_changed_chains(model, true);
    set_running(model, app, true);
    app->awaits_sample = true;
    if (!launched)
        update_changed_chains(model, false);
}

/* A run that ends before the next sample leaves no mark on the chains. */
static void stop(Model *model, App *app)
{
    if (app->running && app->awaits_sample && !app->ran_unseen) {
        app->unseen_starts += model->fading.weight;
        app->ran_unseen = true;
    }
    set_running(model, app, false);
}

static void forget(Model *model, App *app)
{
    for (guint other = 0; app->slot != NO_SLOT && other < model->slots->len; other++) {
        if (other == app->slot)
            *model_slot(model, other) = (ChainSlot){0};
        else
            *model_chain(model, app->slot, other) = (Chain){0};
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
        stop(model, model_app(model, event->app));
    else if (event->type == PRELOAD_EVENT_FORGET_APP && known)
        forget(model, model_app(model, event->app));
    else if (event->type == PRELOAD_EVENT_CYCLE)
        update_changed_chains(model, true);
}
