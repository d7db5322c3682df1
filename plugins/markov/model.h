/* The apps, and the chains between them. Chains are quadratic in apps, so only the most active apps
 * have a slot, and there is a chain for each pair of slots. The host calls the plugin on its main
 * thread only. */
#pragma once

#include <glib.h>

#include "chain.h"

#define NO_SLOT G_MAXUINT

typedef struct {
    bool known, running;
    bool counted;       /* its starts are its own history, even if they have faded to nothing */
    bool awaits_sample; /* it has started since the chains were last brought up to date */
    bool ran_unseen;    /* and it has stopped again */
    guint slot;
    /* Fading amounts. */
    double starts;
    double unseen_starts;  /* of those, the first in each gap between two samples */
    double idle_s;         /* time spent not running, without the current spell */
    double activity;       /* starts, with a burst counting as one: the claim to a slot */
    double stopped_weight; /* when the current idle spell began */
    double started_s;
    double legacy_running_s; /* from a preload 0.6.4 state being imported */
} App;

typedef struct {
    preload_app_id app; /* 0 if the slot is free */
    bool running;       /* as its chains have it, which lags App.running until the next sample */
    double since_s, since_weight;
} ChainSlot;

typedef struct {
    const struct preload_host *host;
    Estimator estimator;
    bool use_correlation;
    bool sample_events; /* chains see every start and stop, not just the state at each cycle */
    guint max_slots;
    Fading fading;
    double first_event_s;
    double first_weight; /* when watching began, before any restarts too */
    double now_s;        /* of the last event. This and all other times count from first_event_s. */
    GArray *apps;        /* App, by id */
    GArray *slots;       /* ChainSlot */
    GArray *chains;   /* Chain: the lower triangle of the slots, row by row; A is the lower slot */
    bool has_changes; /* an app has started or stopped, last at changed_s, and no chain knows */
    double changed_s, changed_weight;
    double legacy_time_s; /* the model time of a preload 0.6.4 state being imported */
} Model;

/* The plugin's create() and destroy(). Its instance is a Model. */
int model_create(const struct preload_host *host, void **self);
void model_destroy(void *self);
void model_observe(Model *model, const struct preload_event *event);

/* The app's entry, made if need be. It moves when a higher id is added. */
App *model_ensure_app(Model *model, preload_app_id id);
/* Gives the app a slot if there is room, or if it is clearly more active than one that has a slot.
 */
void model_offer_slot(Model *model, preload_app_id id);

static inline App *model_app(const Model *model, preload_app_id id)
{
    return &g_array_index(model->apps, App, id);
}

static inline ChainSlot *model_slot(const Model *model, guint slot)
{
    return &g_array_index(model->slots, ChainSlot, slot);
}

static inline Chain *model_chain(const Model *model, guint slot, guint other)
{
    gsize a = MIN(slot, other), b = MAX(slot, other);
    return &g_array_index(model->chains, Chain, b * (b - 1) / 2 + a);
}

static inline unsigned slots_state(const ChainSlot *a, const ChainSlot *b)
{
    return (a->running ? CHAIN_A : 0) | (b->running ? CHAIN_B : 0);
}

/* How long the chain of two slots has been in its state at the moment of this weight. */
static inline double model_current_stay_s(const Model *model, const ChainSlot *a,
                                          const ChainSlot *b, double weight)
{
    return fading_span_s(&model->fading, MAX(a->since_weight, b->since_weight), weight);
}

static inline double model_idle_s(const Model *model, const App *app, double weight)
{
    return app->idle_s +
           (app->running ? 0 : fading_span_s(&model->fading, app->stopped_weight, weight));
}

static inline double model_weight_now(const Model *model)
{
    return fading_weight_at(&model->fading, model->host->now_s(model->host));
}
