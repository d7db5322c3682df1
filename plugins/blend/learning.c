#include "learning.h"

#include <string.h>

#include "scoring.h"

/* An instance that joins this soon after the save is a reload or a restart, not a boot. */
#define SHORTEST_REBOOT_S 10.0
/* Half-lives of about 3 and 35 busy cycles. */
#define SHORT_STREAK_KEPT 0.8
#define LONG_STREAK_KEPT 0.98
/* A von Mises kernel, which falls to half at about 2.5 hours. */
#define HOUR_CONCENTRATION 3.0F
#define STREAK_FLOOR 1e-6
#define REGULARITY_KEPT 0.7

static void join(Model *model, const struct preload_event *event)
{
    model->first_event_s = event->time_s;
    if (fabs(event->wall_s - model->wall_offset_s) < SHORTEST_REBOOT_S)
        return;
    model->booted_s = 0;
    model->busy_s = -model->cycle_s;
    model->last_stopped = 0;
    memset(model->history, 0, sizeof(model->history));
}

static void advance(Model *model, const struct preload_event *event)
{
    if (!model->fading.started)
        join(model, event);
    model->now_s = fmax(event->time_s - model->first_event_s, model->now_s);
    model->wall_offset_s = event->wall_s - model->now_s;

    double factor = fading_advance(&model->fading, model->now_s);
    if (factor == 1)
        return;
    for (preload_app_id id = 1; id < model->apps->len; id++) {
        App *app = model_app(model, id);
        app->launches *= factor;
        app->chances *= factor;
        for (guint hour = 0; hour < HOURS_PER_DAY; hour++)
            app->hours[hour] *= factor;
    }
    contexts_scale(model->contexts, factor);
    pace_scale(&model->pace, factor);
    pace_scale(&model->boot_pace, factor);
}

static void close_round(Model *model, double next_round_s)
{
    weights_update(&model->weights, model->opening);
    model->round_s = next_round_s;
    model->round_open = false;
    model->latest_is_fresh = false;
}

/* Keeps the situation at the start of the cycle, before the first event changes it. */
static void open_round(Model *model)
{
    /* Cycles were skipped, or one is very late. */
    double missed = floor((model->now_s - model->round_s) / model->cycle_s);
    if (missed >= 2)
        close_round(model, model->round_s + missed * model->cycle_s);
    if (model->round_open)
        return;

    model_ranking(model, model->round_s);
    Ranking *spare = model->opening;
    model->opening = model->latest;
    model->latest = spare;
    model->round++;
    model->round_open = true;
    model->round_bin = NULL;
}

static double faded_streak(double streak, double kept)
{
    return streak > STREAK_FLOOR ? streak * kept : 0;
}

static void mark_round_busy(Model *model)
{
    model->round_bin =
        pace_end_spell(model_spell_began_at_boot(model) ? &model->boot_pace : &model->pace,
                       model_quiet_cycles(model, model->round_s), model->fading.weight);
    model->busy_s = model->round_s;

    for (preload_app_id id = 1; id < model->apps->len; id++) {
        App *app = model_app(model, id);
        bool eligible = ranking_candidate(model->opening, id);
        app->chances += eligible ? model->fading.weight : 0;
        app->short_streak = faded_streak(app->short_streak, SHORT_STREAK_KEPT);
        app->long_streak = faded_streak(app->long_streak, LONG_STREAK_KEPT);
        app->long_streak_chances =
            faded_streak(app->long_streak_chances, LONG_STREAK_KEPT) + eligible;
    }
}

static void learn_timing(const Model *model, App *app)
{
    if (app->launches > 0) {
        app->regularity = REGULARITY_KEPT * app->regularity +
                          (1 - REGULARITY_KEPT) * model_punctuality(model, app, model->now_s);
        app->period_s = model->now_s - app->started_s;
    }
    app->started_s = model->now_s;

    double now_hours =
        fmod((model->wall_offset_s + model->now_s) / SECONDS_PER_HOUR, HOURS_PER_DAY);
    for (guint hour = 0; hour < HOURS_PER_DAY; hour++) {
        float angle = (float)((now_hours - hour - 0.5) * (2 * M_PI / HOURS_PER_DAY));
        app->hours[hour] += model->fading.weight * expf(HOUR_CONCENTRATION * (cosf(angle) - 1));
    }
}

static void learn_launch(Model *model, preload_app_id id, bool is_helper)
{
    const Ranking *opening = model->opening;
    if (!model->round_bin)
        mark_round_busy(model);
    model->round_bin->launches += model->fading.weight;
    weights_note_launch(&model->weights, opening, id);
    for (guint i = 0; i < opening->key_count; i++)
        context_count(contexts_ensure(model->contexts, &opening->keys[i]), id,
                      model->fading.weight);
    learn_timing(model, model_app(model, id));

    /* What the user launched says more about the next launch than the tools that it ran. */
    if (!is_helper) {
        memmove(model->history + 1, model->history, sizeof(model->history) - sizeof(id));
        model->history[0] = id;
    }
}

/* With no history of our own, the catalog's count stands in. */
static App *adopt(Model *model, const struct preload_event *event)
{
    bool known = model_knows(model, event->app);
    App *app = model_ensure_app(model, event->app);
    if (!known)
        app->launches = (double)MAX(event->starts, 1) * model->fading.weight;
    return app;
}

static void start(Model *model, const struct preload_event *event)
{
    if (event->flags & PRELOAD_EVENT_ALREADY_RUNNING) {
        adopt(model, event)->running = true;
        return;
    }
    open_round(model);
    App *app = model_ensure_app(model, event->app);
    if (app->counted_round != model->round) {
        app->counted_round = model->round;
        app->repeats = 0;
        learn_launch(model, event->app, event->flags & PRELOAD_EVENT_HELPER);
    }
    /* A storm of one tool counts as the logarithm of its size. */
    double part = 1.0 / ++app->repeats;
    app->launches += part * model->fading.weight;
    app->short_streak += part;
    app->long_streak += part;
    app->running = true;
    app->seen_s = model->now_s;
}

static void stop(Model *model, preload_app_id id)
{
    open_round(model);
    model_app(model, id)->running = false;
    model_app(model, id)->seen_s = model->now_s;
    model->last_stopped = id;
}

static void forget(Model *model, preload_app_id id)
{
    *model_app(model, id) = (App){0};
    contexts_forget(model->contexts, id);
    ranking_forget(model->opening, id);
    for (guint i = 0; i < HISTORY_LENGTH; i++)
        model->history[i] = model->history[i] == id ? 0 : model->history[i];
    if (model->last_stopped == id)
        model->last_stopped = 0;
}

void model_observe(Model *model, const struct preload_event *event)
{
    advance(model, event);
    bool known = model_knows(model, event->app);

    if (event->type == PRELOAD_EVENT_KNOWN) {
        adopt(model, event);
    } else if (event->type == PRELOAD_EVENT_START) {
        start(model, event);
    } else if (event->type == PRELOAD_EVENT_STOP && known) {
        stop(model, event->app);
    } else if (event->type == PRELOAD_EVENT_FORGET_APP && known) {
        forget(model, event->app);
    } else if (event->type == PRELOAD_EVENT_CYCLE) {
        close_round(model, model->now_s);
    }
    model->latest_is_fresh = false;
}
