/* All that blend has learned, and the questions that can be asked of it without changing it.
 * It is used on the host's main thread. */
#pragma once

#include "contexts.h"
#include "fading.h"
#include "pace.h"
#include "weights.h"

#define HISTORY_LENGTH CONTEXT_APPS
#define HOURS_PER_DAY 24
/* Boot and login are taken to be over after this long. */
#define BOOT_PHASE_S 600.0

typedef struct {
    bool known, running;
    guint64 counted_round; /* the last Model.round in which it launched */
    guint repeats;         /* its launches in that round */
    /* Fading amounts. */
    double launches;
    double chances;              /* busy cycles in which it could have launched */
    double hours[HOURS_PER_DAY]; /* launches, each spread over the hours around it, in UTC */
    /* These fade with each busy cycle, instead of with time. */
    double short_streak, long_streak; /* launches */
    double long_streak_chances;

    double started_s;  /* its last launch */
    double seen_s;     /* its last start or stop */
    double period_s;   /* between its last two launches */
    double regularity; /* the fading share of launches that came after the same period */
} App;

typedef struct {
    const struct preload_host *host;
    double cycle_s;
    Fading fading;
    GArray *apps; /* App, by id */
    GHashTable *contexts;
    Pace pace, boot_pace;
    Weights weights;

    /* These and the apps' times count from the first event, so what was loaded is negative. */
    double first_event_s, now_s;
    double booted_s;
    double busy_s;        /* the start of the last cycle with a launch */
    double round_s;       /* the start of this cycle */
    double wall_offset_s; /* Unix time at time 0 */
    preload_app_id history[HISTORY_LENGTH], last_stopped;

    guint64 round;      /* counts the cycles in which an app started or stopped */
    bool round_open;    /* this is one, and `opening` is set */
    PaceBin *round_bin; /* set by its first launch */
    Ranking *opening;   /* the situation before that */
    Ranking *latest;    /* a cache, for model_ranking() */
    bool latest_is_fresh;
} Model;

/* The plugin's create() and destroy(). Its instance is a Model. */
int model_create(const struct preload_host *host, void **self);
void model_destroy(void *self);
/* The app's entry, made if need be. It moves when a higher id is added. */
App *model_ensure_app(Model *model, preload_app_id id);
/* Whether the last launch, which began the present quiet spell, came soon after a boot. */
bool model_spell_began_at_boot(const Model *model);
Outlook model_outlook(const Model *model, double time_s);
double model_quiet_cycles(const Model *model, double time_s);
/* From 0 to 1: how well a launch at time_s would keep to the app's last period. */
double model_punctuality(const Model *model, const App *app, double time_s);

static inline App *model_app(const Model *model, preload_app_id id)
{
    return &g_array_index(model->apps, App, id);
}

static inline bool model_knows(const Model *model, preload_app_id id)
{
    return id < model->apps->len && model_app(model, id)->known;
}

/* The host's clock, on the model's scale. */
static inline double model_clock_s(const Model *model)
{
    double time_s = model->host->now_s(model->host) - model->first_event_s;
    return model->fading.started ? fmax(time_s, model->now_s) : 0;
}
