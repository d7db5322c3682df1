/* The thesis's predictor: a mixture of four-state chains, one for each pair of apps. */
#include <float.h>

#include "model.h"
#include "state.h"

/* An app's own rate counts this much idle time on top of what was seen, so that one launch a moment
 * ago does not look like one launch every moment. */
#define PRIOR_IDLE_S SECONDS_PER_HOUR
/* Chains know nothing of an app's first start, so they may lower an app's chance to this share of
 * its own rate and no further. */
#define OWN_RATE_FLOOR 0.25

static int observe(void *self, const struct preload_event *event)
{
    model_observe(self, event);
    return PRELOAD_OK;
}

/* The chance of one more of these starts within the horizon, by their rate alone. */
static double chance_by_rate(const Model *model, const App *app, double starts, double weight,
                             double horizon_s)
{
    double exposure_s = model_idle_s(model, app, weight) + PRIOR_IDLE_S * weight;
    return -expm1(-horizon_s * starts / exposure_s);
}

/* A slot as it stands at the time of a prediction. */
typedef struct {
    bool taken;
    bool running;  /* now, which is ahead of its chains between samples */
    double stay_s; /* since it last changed, as a fading amount */
    double vote;   /* what its chains say */
} Voter;

static Voter *list_voters(const Model *model, double weight)
{
    Voter *voters = g_new0(Voter, model->slots->len + 1);
    for (guint i = 0; i < model->slots->len; i++) {
        const ChainSlot *slot = model_slot(model, i);
        if (!slot->app)
            continue;
        bool running = model_app(model, slot->app)->running;
        double stay_s = fading_span_s(&model->fading, slot->since_weight, weight);
        voters[i] = (Voter){true, running, running == slot->running ? stay_s : 0};
    }
    return voters;
}

typedef struct {
    double a, b;
} PairChances;

/* Eq. 4.12 for both apps of a chain. It means nothing for an app that is running. */
static inline PairChances chain_chances(const Model *model, const Chain *chain, const Voter *a,
                                        const Voter *b, double horizon_s)
{
    unsigned state = a->running * CHAIN_A + b->running * CHAIN_B;
    double stay_s = MIN(a->stay_s, b->stay_s);
    double factor = chain_exit_factor(chain, model->estimator, state, stay_s, horizon_s);
    if (model->use_correlation)
        factor *= chain_correlation(chain, state, stay_s);
    return (PairChances){factor * chain_entries(chain, state, CHAIN_A),
                         factor * chain_entries(chain, state, CHAIN_B)};
}

/* Sets each vote: the product of eq. 4.11 for the thesis estimator, and for the other a sum, from
 * which predict() takes the mean. Returns the number of slots in use. */
static guint poll_chains(const Model *model, double horizon_s, Voter *voters)
{
    bool product = model->estimator == ESTIMATOR_THESIS;
    guint slots_used = 0;
    for (guint b = 0; b < model->slots->len; b++) {
        Voter voter = voters[b];
        slots_used += voter.taken;
        const Chain *row = b > 0 && voter.taken ? model_chain(model, 0, b) : NULL;
        for (guint a = 0; row && a < b; a++) {
            if (!voters[a].taken)
                continue;
            PairChances chances = chain_chances(model, &row[a], &voters[a], &voter, horizon_s);
            if (product) {
                chances.a *= 1 - voters[a].vote;
                chances.b *= 1 - voter.vote;
            }
            voters[a].vote += chances.a;
            voter.vote += chances.b;
        }
        voters[b].vote = voter.vote;
    }
    return slots_used;
}

static int predict(void *self, double horizon_s)
{
    const Model *model = self;
    double weight = model_weight_now(model);
    g_autofree Voter *voters = list_voters(model, weight);
    guint slots_used = poll_chains(model, horizon_s, voters);

    /* The thesis's chances are on no real scale, so the apps that it gives 0 are put below them. */
    double own_scale = 1;
    for (guint slot = 0; model->estimator == ESTIMATOR_THESIS && slot < model->slots->len; slot++) {
        if (voters[slot].vote > 0 && !voters[slot].running)
            own_scale = fmin(own_scale, voters[slot].vote);
    }

    for (preload_app_id id = 1; id < model->apps->len; id++) {
        const App *app = model_app(model, id);
        if (!app->known || app->running)
            continue;
        double probability = own_scale * chance_by_rate(model, app, app->starts, weight, horizon_s);
        double unseen = chance_by_rate(model, app, app->unseen_starts, weight, horizon_s);
        double vote = app->slot == NO_SLOT ? 0 : voters[app->slot].vote;
        if (vote > 0 && model->estimator == ESTIMATOR_THESIS)
            probability = vote;
        else if (app->slot != NO_SLOT && model->estimator == ESTIMATOR_EXPOSURE)
            probability =
                fmax(vote / MAX(slots_used - 1, 1) + unseen, probability * OWN_RATE_FLOOR);
        model->host->forecast_app(model->host, id, CLAMP(probability, DBL_MIN, 1));
    }
    return PRELOAD_OK;
}

/* Names the app whose chain with this one gives the highest chance, if that beats its own rate. */
static void explain_best_chain(const Model *model, guint slot, double own, double horizon_s)
{
    g_autofree Voter *voters = list_voters(model, model_weight_now(model));
    double best_chance = own;
    preload_app_id best = 0;
    for (guint other = 0; other < model->slots->len; other++) {
        if (other == slot || !voters[other].taken)
            continue;
        guint a = MIN(slot, other), b = MAX(slot, other);
        PairChances chances =
            chain_chances(model, model_chain(model, a, b), &voters[a], &voters[b], horizon_s);
        double chance = slot == a ? chances.a : chances.b;
        if (chance > best_chance) {
            best_chance = chance;
            best = model_slot(model, other)->app;
        }
    }
    const char *name = best ? model->host->app_name(model->host, best) : NULL;
    if (name)
        model->host->give_reason(model->host, best, "%.2f%% likely while %s is %s",
                                 100 * best_chance, name,
                                 model_app(model, best)->running ? "running" : "not running");
}

static void explain_own_rate(const Model *model, const App *app, double weight)
{
    static const struct {
        double size_s;
        const char *name;
    } units[] = {{1, "seconds"},
                 {60, "minutes"},
                 {SECONDS_PER_HOUR, "hours"},
                 {24 * SECONDS_PER_HOUR, "days"}};
    double idle_s = model_idle_s(model, app, weight) / weight;
    guint unit = 0;
    while (unit + 1 < G_N_ELEMENTS(units) && idle_s >= 2 * units[unit + 1].size_s)
        unit++;
    model->host->give_reason(model->host, 0, "%.1f recent starts in %.1f %s of not running",
                             app->starts / weight, idle_s / units[unit].size_s, units[unit].name);
}

static int explain(void *self, preload_app_id id, double horizon_s)
{
    const Model *model = self;
    const struct preload_host *host = model->host;
    if (id >= model->apps->len || !model_app(model, id)->known) {
        host->give_reason(host, 0, "never seen to start");
        return PRELOAD_OK;
    }

    const App *app = model_app(model, id);
    double weight = model_weight_now(model);
    double own = chance_by_rate(model, app, app->starts, weight, horizon_s);
    if (app->running)
        host->give_reason(host, 0, "already running");
    else if (app->slot != NO_SLOT)
        explain_best_chain(model, app->slot, own, horizon_s);
    explain_own_rate(model, app, weight);
    if (app->slot == NO_SLOT)
        host->give_reason(host, 0, "ranked by that rate alone, as it has no chains yet");
    return PRELOAD_OK;
}

static size_t memory_bytes(void *self)
{
    const Model *model = self;
    return sizeof(*model) + model->apps->len * sizeof(App) + model->slots->len * sizeof(ChainSlot) +
           model->chains->len * sizeof(Chain);
}

static const struct preload_option options[] = {
    {"estimator", PRELOAD_OPTION_CHOICE, "exposure", .choices = "exposure|thesis",
     .help = "How rates are learned: exits over time spent, or the thesis's Algorithm 4.4."},
    {"correlation", PRELOAD_OPTION_BOOL, "false",
     .help = "Weight each chain by how its two apps correlate, as usecorrelation did in 0.6.4."},
    {"sampling", PRELOAD_OPTION_CHOICE, "cycle", .choices = "cycle|event",
     .help =
         "Whether chains see what runs at each cycle, as in the thesis, or every start and stop."},
    {"chainapps", PRELOAD_OPTION_INT, "128", 2, 1024,
     .help = "How many of the most active apps have chains; the rest go by their own start rate."},
    {0},
};

static const struct preload_predictor predictor = {
    .struct_size = sizeof(predictor),
    .flags = PRELOAD_PREDICTOR_IMPORTS,
    .observe = observe,
    .predict = predict,
    .save = state_save,
    .load = state_load,
    .explain = explain,
    .memory_bytes = memory_bytes,
};

static const struct preload_plugin plugin = {
    .struct_size = sizeof(plugin),
    .abi_version = PRELOAD_ABI_VERSION,
    .name = "markov",
    .kind = PRELOAD_PREDICTOR,
    .options = options,
    .option_size = sizeof(options[0]),
    .vtable = &predictor,
    .create = model_create,
    .destroy = model_destroy,
    .summary = "Predicts launches from which apps are running, with a chain for each pair",
};

PRELOAD_PLUGIN(plugin)
