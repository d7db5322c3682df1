#include "scoring.h"

#include <string.h>

#define DAYS_PER_WEEK 7
/* Pseudo-counts, which keep a feature near neutral until it has evidence. */
#define PRIOR_LAUNCHES 0.1
#define PRIOR_CHANCES 25.0
#define PRIOR_RECENT_CHANCES 0.5
#define PRIOR_HOUR_LAUNCHES 1.5
/* An exact sequence is believed sooner than a loose setting, such as the day of the week. */
#define PRIOR_SEQUENCE_LAUNCHES 1.0
#define PRIOR_SETTING_LAUNCHES 10.0
/* Brings FEATURE_DUE to about the range of the logarithms beside it. */
#define DUE_SCALE 4.0
/* Beyond any real lift; it keeps an edited state file from overflowing a float. */
#define MAX_LIFT 1e9

static void add_key(Ranking *ranking, ContextKey key)
{
    ranking->keys[ranking->key_count++] = key;
}

/* Returns how many it added. */
static guint add_running_keys(Ranking *ranking, const Model *model)
{
    preload_app_id newest[RUNNING_CONTEXTS + 1] = {0};
    guint count = 0;
    for (preload_app_id id = 1; id < model->apps->len; id++) {
        const App *app = model_app(model, id);
        if (!app->running)
            continue;
        guint place = count;
        for (; place > 0 && model_app(model, newest[place - 1])->started_s < app->started_s;
             place--)
            newest[place] = newest[place - 1];
        newest[place] = id;
        count = MIN(count + 1, RUNNING_CONTEXTS);
    }
    for (guint i = 0; i < count; i++)
        add_key(ranking, (ContextKey){WHILE_RUNNING, .apps = {newest[i]}});
    return count;
}

static guint16 slot_in(double value, double period)
{
    return (guint16)fmod(fmax(value, 0), period);
}

static double wall_hours(const Ranking *ranking, const Model *model)
{
    return (model->wall_offset_s + ranking->time_s + model->cycle_s / 2) / SECONDS_PER_HOUR;
}

static void add_other_keys(Ranking *ranking, const Model *model)
{
    const preload_app_id *last = model->history;
    add_key(ranking, (ContextKey){AFTER_ONE, .apps = {last[0]}});
    add_key(ranking, (ContextKey){AFTER_TWO, .apps = {last[0], last[1]}});
    add_key(ranking, (ContextKey){AFTER_THREE, .apps = {last[0], last[1], last[2]}});
    add_key(ranking, (ContextKey){AFTER_STOP, .apps = {model->last_stopped}});

    add_key(ranking, (ContextKey){SOON_AFTER, .apps = {last[1]}});
    if (last[2] != last[1])
        add_key(ranking, (ContextKey){SOON_AFTER, .apps = {last[2]}});
    add_key(ranking, (ContextKey){ON_WEEKDAY, slot_in(wall_hours(ranking, model) / HOURS_PER_DAY,
                                                      DAYS_PER_WEEK)});

    /* Four of the pace's bins are a factor of four in time. */
    guint quiet = (pace_bin(model_quiet_cycles(model, ranking->time_s)) + 3) / 4;
    add_key(ranking, (ContextKey){AFTER_QUIET, (guint16)quiet});
    double uptime_s = ranking->time_s - model->booted_s;
    if (uptime_s < BOOT_PHASE_S)
        add_key(ranking, (ContextKey){AFTER_BOOT, uptime_s > BOOT_PHASE_S / 10});
}

/* Counts as they stand at the time of a ranking. */
typedef struct {
    double scale; /* from a fading amount to a count */
    guint hour;
    double launches, launches_at_hour; /* of all apps */
} Totals;

static Totals add_up(const Ranking *ranking, const Model *model)
{
    Totals totals = {
        .scale = 1 / fading_weight_at(&model->fading, ranking->time_s),
        .hour = slot_in(wall_hours(ranking, model), HOURS_PER_DAY),
        .launches = PRIOR_LAUNCHES,
    };
    for (preload_app_id id = 1; id < model->apps->len; id++) {
        totals.launches += model_app(model, id)->launches * totals.scale;
        totals.launches_at_hour += model_app(model, id)->hours[totals.hour] * totals.scale;
    }
    return totals;
}

/* Single precision is plenty for a feature, and this is most of the cost of a ranking. */
static float log_of(double value)
{
    return logf((float)value);
}

static void describe_app(float *features, const App *app, const Model *model, const Totals *totals,
                         double time_s)
{
    double launches = app->launches * totals->scale + PRIOR_LAUNCHES;
    features[FEATURE_RATE] = log_of(launches / (app->chances * totals->scale + PRIOR_CHANCES));
    features[FEATURE_COUNT] = log_of(launches);
    features[FEATURE_RECENT_RATE] = log_of((app->long_streak + PRIOR_LAUNCHES) /
                                           (app->long_streak_chances + PRIOR_RECENT_CHANCES));
    features[FEATURE_STREAK] = log_of(app->short_streak + PRIOR_LAUNCHES);
    features[FEATURE_RECENCY] = -log_of(fmax(time_s - app->seen_s, 0) + model->cycle_s);
    features[FEATURE_RUN_LENGTH] = log_of(fmax(app->seen_s - app->started_s, 0) + model->cycle_s);
    features[FEATURE_DUE] = (float)(DUE_SCALE * app->regularity *
                                    model_punctuality(model, app, time_s + model->cycle_s / 2));
    double usual_at_hour = totals->launches_at_hour * launches / totals->launches;
    features[FEATURE_HOUR] =
        log_of((app->hours[totals->hour] * totals->scale + PRIOR_HOUR_LAUNCHES) /
               (usual_at_hour + PRIOR_HOUR_LAUNCHES));
}

/* The feature is the log of how much the context raises an app's smoothed share. It is 0 for an app
 * that never launched there, so only the followers need a visit. */
static void describe_context(Ranking *ranking, const Model *model, const Context *context,
                             const Totals *totals, float part)
{
    guint kind = context->key.kind;
    double prior = kind <= AFTER_THREE || kind == AFTER_BOOT ? PRIOR_SEQUENCE_LAUNCHES
                                                             : PRIOR_SETTING_LAUNCHES;
    for (guint i = 0; i < context->count; i++) {
        const Follower *follower = &context->followers[i];
        if (!ranking_candidate(ranking, follower->app))
            continue;
        double launches =
            model_app(model, follower->app)->launches * totals->scale + PRIOR_LAUNCHES;
        double lift =
            1 + follower->launches * totals->scale * totals->launches / (prior * launches);
        ranking_entry(ranking, follower->app)->features[FEATURE_CONTEXTS + kind] +=
            part * log_of(MIN(lift, MAX_LIFT));
    }
}

static void apply_softmax(Ranking *ranking, const Weights *weights)
{
    guint count = ranking->candidates->len;
    double best = -INFINITY, total = 0;
    for (guint id = 0; id < count; id++) {
        Candidate *candidate = ranking_entry(ranking, id);
        if (!candidate->eligible)
            continue;
        double score = 0;
        for (guint i = 0; i < FEATURES; i++)
            score += weights->values[i] * candidate->features[i];
        candidate->share = score;
        best = MAX(best, score);
    }
    for (guint id = 0; id < count; id++) {
        Candidate *candidate = ranking_entry(ranking, id);
        candidate->share = candidate->eligible ? exp(candidate->share - best) : 0;
        total += candidate->share;
    }
    memset(ranking->mean_features, 0, sizeof(ranking->mean_features));
    for (guint id = 0; id < count && total > 0; id++) {
        Candidate *candidate = ranking_entry(ranking, id);
        candidate->share /= total;
        for (guint i = 0; i < FEATURES; i++)
            ranking->mean_features[i] += candidate->share * candidate->features[i];
    }
}

static void ranking_compute(Ranking *ranking, const Model *model, double time_s)
{
    ranking->time_s = time_s;
    ranking->key_count = 0;
    g_array_set_size(ranking->candidates, model->apps->len);
    guint running = add_running_keys(ranking, model);
    add_other_keys(ranking, model);

    Totals totals = add_up(ranking, model);
    for (preload_app_id id = 0; id < model->apps->len; id++) {
        const App *app = model_app(model, id);
        Candidate *candidate = ranking_entry(ranking, id);
        *candidate = (Candidate){.eligible = app->known && !app->running};
        if (candidate->eligible)
            describe_app(candidate->features, app, model, &totals, time_s);
    }
    for (guint i = 0; i < ranking->key_count; i++) {
        const Context *context = g_hash_table_lookup(model->contexts, &ranking->keys[i]);
        if (context)
            describe_context(ranking, model, context, &totals,
                             i < running ? 1.0F / (float)running : 1);
    }
    apply_softmax(ranking, &model->weights);
}

const Ranking *model_ranking(Model *model, double time_s)
{
    if (!model->latest_is_fresh || model->latest->time_s != time_s)
        ranking_compute(model->latest, model, time_s);
    model->latest_is_fresh = true;
    return model->latest;
}
