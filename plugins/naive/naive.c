/* The baseline of the thesis, section 6.1.1: probability in proportion to the number of starts.
 * The catalog keeps that number, and model time tells how long they took, so there is nothing to
 * save. */
#include <glib.h>
#include <math.h>

#include "preload-plugin.h"

/* This much time counts on top of what was seen, so that one start a moment ago does not look like
 * one start every moment. */
#define PRIOR_S 3600.0

typedef struct {
    const struct preload_host *host;
    GArray *starts; /* guint64 by app id; 0 for an id that is not in use */
    guint64 total_starts;
    double first_s; /* the model time from which the starts were counted; NAN before any event */
} Naive;

static int create(const struct preload_host *host, void **self)
{
    Naive *naive = g_new0(Naive, 1);
    naive->host = host;
    naive->starts = g_array_new(FALSE, TRUE, sizeof(guint64));
    naive->first_s = NAN;
    *self = naive;
    return PRELOAD_OK;
}

static void destroy(void *self)
{
    Naive *naive = self;
    g_array_unref(naive->starts);
    g_free(naive);
}

static guint64 starts_of(const Naive *naive, preload_app_id app)
{
    return app < naive->starts->len ? g_array_index(naive->starts, guint64, app) : 0;
}

static void set_starts(Naive *naive, preload_app_id app, guint64 starts)
{
    naive->total_starts += starts - starts_of(naive, app);
    if (app >= naive->starts->len)
        g_array_set_size(naive->starts, app + 1);
    g_array_index(naive->starts, guint64, app) = starts;
}

static int observe(void *self, const struct preload_event *event)
{
    Naive *naive = self;

    /* A catalog that is there already has been counting since model time began. */
    if (isnan(naive->first_s))
        naive->first_s = event->type == PRELOAD_EVENT_KNOWN ? 0 : event->time_s;
    /* An app that was only ever found running must have started once. The upper limit keeps the
     * total from wrapping round. */
    if (event->type == PRELOAD_EVENT_KNOWN || event->type == PRELOAD_EVENT_START)
        set_starts(self, event->app, CLAMP(event->starts, 1, G_MAXUINT32));
    else if (event->type == PRELOAD_EVENT_FORGET_APP)
        set_starts(self, event->app, 0);
    return PRELOAD_OK;
}

static int predict(void *self, double horizon_s)
{
    const Naive *naive = self;
    double watched_s = fmax(naive->host->now_s(naive->host) - naive->first_s, 0) + PRIOR_S;
    /* The cap is on the sum, so that the shares stay as they are. */
    double per_start = fmin(horizon_s / watched_s, 1 / (double)MAX(naive->total_starts, 1));

    for (preload_app_id app = 1; app < naive->starts->len; app++) {
        guint64 starts = starts_of(naive, app);
        if (starts > 0)
            naive->host->forecast_app(naive->host, app, (double)starts * per_start);
    }
    return PRELOAD_OK;
}

static int explain(void *self, preload_app_id app, double horizon_s)
{
    const Naive *naive = self;
    naive->host->give_reason(naive->host, 0,
                             "%" G_GUINT64_FORMAT " of all %" G_GUINT64_FORMAT " starts",
                             starts_of(naive, app), naive->total_starts);
    return PRELOAD_OK;
}

static size_t memory_bytes(void *self)
{
    const Naive *naive = self;
    return sizeof(*naive) + naive->starts->len * sizeof(guint64);
}

static const struct preload_predictor predictor = {
    .struct_size = sizeof(predictor),
    .observe = observe,
    .predict = predict,
    .explain = explain,
    .memory_bytes = memory_bytes,
};

static const struct preload_plugin plugin = {
    .struct_size = sizeof(plugin),
    .abi_version = PRELOAD_ABI_VERSION,
    .name = "naive",
    .kind = PRELOAD_PREDICTOR,
    .vtable = &predictor,
    .create = create,
    .destroy = destroy,
    .summary = "Ranks apps by how often they have started",
};

PRELOAD_PLUGIN(plugin)
