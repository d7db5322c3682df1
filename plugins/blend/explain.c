#include "explain.h"

#include "scoring.h"

#define MAX_REASONS 3
/* A feature that changes the odds by less than a tenth is not worth a line. */
#define LEAST_EFFECT 0.1

/* Of the contexts of this kind that hold, the one in which the app launched most. */
static const Context *best_context(const Model *model, const Ranking *ranking, guint kind,
                                   preload_app_id app)
{
    const Context *best = NULL;
    for (guint i = 0; i < ranking->key_count; i++) {
        const Context *context = g_hash_table_lookup(model->contexts, &ranking->keys[i]);
        if (context && context->key.kind == kind &&
            context_launches_of(context, app) > (best ? context_launches_of(best, app) : 0))
            best = context;
    }
    return best;
}

static void give_context(const Model *model, const Context *context, preload_app_id app,
                         double odds)
{
    static const struct {
        const char *before, *after;
    } phrases[CONTEXT_KINDS] = {
        [AFTER_ONE] = {"right after ", ""},
        [AFTER_TWO] = {"after the same two, ending with ", ""},
        [AFTER_THREE] = {"after the same three, ending with ", ""},
        [AFTER_STOP] = {"after ", " ended"},
        [WHILE_RUNNING] = {"while ", " ran"},
        [SOON_AFTER] = {"soon after ", ""},
        [ON_WEEKDAY] = {"on this day of the week"},
        [AFTER_QUIET] = {"after a pause like this"},
        [AFTER_BOOT] = {"this soon after start-up"},
    };
    const struct preload_host *host = model->host;
    preload_app_id other = context->key.apps[0];
    const char *name = other ? host->app_name(host, other) : NULL;
    const char *before = phrases[context->key.kind].before,
               *after = phrases[context->key.kind].after;
    if (after && !name) {
        before = "after start-up";
        after = NULL;
    }
    host->give_reason(host, other, "x%.1f: %.0f%% of launches %s%s%s", odds,
                      100 * fmin(context_launches_of(context, app) / context->launches, 1), before,
                      after ? name : "", after ? after : "");
}

static void give_feature(const Model *model, const Ranking *ranking, guint feature,
                         preload_app_id app, double odds)
{
    static const char *const phrases[FEATURE_CONTEXTS] = {
        [FEATURE_RATE] = "how often it is launched",
        [FEATURE_RECENT_RATE] = "how often it was launched lately",
        [FEATURE_RECENCY] = "how long ago it last ran",
        [FEATURE_RUN_LENGTH] = "how long it ran the last time",
        [FEATURE_DUE] = "it starts at regular intervals, and is due",
        [FEATURE_HOUR] = "the time of day",
    };
    if (feature < FEATURE_CONTEXTS) {
        model->host->give_reason(model->host, 0, "x%.1f: %s", odds, phrases[feature]);
        return;
    }
    const Context *context = best_context(model, ranking, feature - FEATURE_CONTEXTS, app);
    if (context)
        give_context(model, context, app, odds);
}

/* What each feature adds to the app's score, beside what it adds to the average candidate's. */
static void measure_effects(const Model *model, const Ranking *ranking, const Candidate *candidate,
                            double effects[FEATURES])
{
    guint others = 0;
    for (preload_app_id id = 1; id < ranking->candidates->len; id++) {
        const Candidate *other = ranking_candidate(ranking, id);
        others += other != NULL;
        for (guint i = 0; other && i < FEATURES; i++)
            effects[i] += model->weights.values[i] * (candidate->features[i] - other->features[i]);
    }
    for (guint i = 0; i < FEATURES; i++)
        effects[i] /= MAX(others, 1);

    /* To a reader, these pairs say the same thing. */
    effects[FEATURE_RATE] += effects[FEATURE_COUNT];
    effects[FEATURE_RECENT_RATE] += effects[FEATURE_STREAK];
    effects[FEATURE_COUNT] = effects[FEATURE_STREAK] = 0;
}

void explain_app(Model *model, preload_app_id app)
{
    const struct preload_host *host = model->host;
    const Ranking *ranking = model_ranking(model, model_clock_s(model));
    const Candidate *candidate = ranking_candidate(ranking, app);
    if (!candidate) {
        bool running = model_knows(model, app) && model_app(model, app)->running;
        host->give_reason(host, 0, "%s", running ? "already running" : "never seen to start");
        return;
    }

    double effects[FEATURES] = {0};
    measure_effects(model, ranking, candidate, effects);
    for (guint given = 0; given < MAX_REASONS; given++) {
        guint strongest = 0;
        for (guint i = 1; i < FEATURES; i++)
            strongest = fabs(effects[i]) > fabs(effects[strongest]) ? i : strongest;
        if (fabs(effects[strongest]) >= LEAST_EFFECT)
            give_feature(model, ranking, strongest, app, exp(effects[strongest]));
        effects[strongest] = 0;
    }
    host->give_reason(
        host, 0,
        "%.0f%% likely to be the next launch, and the coming cycle is %.2f%% likely to have one",
        100 * candidate->share, 100 * model_outlook(model, ranking->time_s).chance);
}
