/* A launch predictor that blends several kinds of evidence. The pace says whether the coming cycle
 * has a launch, and the ranking says of which app. */
#include <float.h>

#include "explain.h"
#include "learning.h"
#include "model.h"
#include "scoring.h"
#include "state.h"

static int observe(void *self, const struct preload_event *event)
{
    model_observe(self, event);
    return PRELOAD_OK;
}

/* The chance of at least one success in so many tries. */
static double chance_in(double tries, double chance)
{
    return tries == 1 || chance >= 1 ? chance : -expm1(tries * log1p(-chance));
}

static int predict(void *self, double horizon_s)
{
    Model *model = self;
    double time_s = model_clock_s(model);
    const Ranking *ranking = model_ranking(model, time_s);
    Outlook outlook = model_outlook(model, time_s);

    for (preload_app_id id = 1; id < model->apps->len; id++) {
        const Candidate *candidate = ranking_candidate(ranking, id);
        if (!candidate)
            continue;
        double per_cycle = outlook.chance * chance_in(outlook.launches, candidate->share);
        model->host->forecast_app(model->host, id,
                                  fmax(chance_in(horizon_s / model->cycle_s, per_cycle), DBL_MIN));
    }
    return PRELOAD_OK;
}

static int explain(void *self, preload_app_id app, double horizon_s)
{
    explain_app(self, app);
    return PRELOAD_OK;
}

static size_t memory_bytes(void *self)
{
    const Model *model = self;
    return sizeof(*model) + model->apps->len * (sizeof(App) + 2 * sizeof(Candidate)) +
           g_hash_table_size(model->contexts) * sizeof(Context);
}

static const struct preload_predictor predictor = {
    .struct_size = sizeof(predictor),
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
    .name = "blend",
    .kind = PRELOAD_PREDICTOR,
    .vtable = &predictor,
    .create = model_create,
    .destroy = model_destroy,
    .summary = "Predicts launches from counts, recency, the last launches, what runs and the time",
};

PRELOAD_PLUGIN(plugin)
