#include "model.h"

#include "by-id.h"

/* Counts fade this many times slower than model.halflife: the streaks and recency already follow
 * what is new, and a context such as an hour of the day fills slowly. */
#define HALFLIFE_MULTIPLE 12
/* A period counts as kept within a cycle plus this share of it. */
#define PERIOD_TOLERANCE 0.02

int model_create(const struct preload_host *host, void **self)
{
    double cycle_s = host->option_number(host, "model.cycle");
    Model *model = *self = g_new(Model, 1);

    *model = (Model){
        .host = host,
        .cycle_s = cycle_s > 0 ? cycle_s : 20,
        .fading = fading_new(HALFLIFE_MULTIPLE * fading_halflife_s(host)),
        .apps = g_array_new(FALSE, TRUE, sizeof(App)),
        .contexts = contexts_new(),
        .weights = weights_initial(),
        .opening = ranking_new(),
        .latest = ranking_new(),
    };
    return PRELOAD_OK;
}

void model_destroy(void *self)
{
    Model *model = self;

    g_array_unref(model->apps);
    g_hash_table_unref(model->contexts);
    ranking_free(model->opening);
    ranking_free(model->latest);
    g_free(model);
}

App *model_ensure_app(Model *model, preload_app_id id)
{
    App *app = array_by_id(model->apps, id);
    if (!app->known) {
        double long_ago_s = model->now_s - fading_span_s(&model->fading, 0, 1);
        *app = (App){.known = true, .started_s = long_ago_s, .seen_s = long_ago_s};
    }
    return app;
}

double model_quiet_cycles(const Model *model, double time_s)
{
    return fmax(round((time_s - model->busy_s) / model->cycle_s), 1);
}

bool model_spell_began_at_boot(const Model *model)
{
    return model->busy_s - model->booted_s < BOOT_PHASE_S;
}

Outlook model_outlook(const Model *model, double time_s)
{
    return pace_outlook(model_spell_began_at_boot(model) ? &model->boot_pace : &model->pace,
                        model_quiet_cycles(model, time_s),
                        fading_weight_at(&model->fading, time_s));
}

double model_punctuality(const Model *model, const App *app, double time_s)
{
    double error = (time_s - app->started_s - app->period_s) /
                   (model->cycle_s + PERIOD_TOLERANCE * app->period_s);
    return 1 / (1 + error * error);
}
