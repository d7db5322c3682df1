/* The baseline of the thesis, section 6.1.1: probability in proportion to the number of starts.
 * The catalog keeps that number, so there is nothing to save. */
#include <glib.h>

#include "preload-plugin.h"

typedef struct {
    const struct preload_host *host;
    GArray *starts; /* guint64 by app id; 0 for an id that is not in use */
    guint64 total_starts;
} Naive;

static int create(const struct preload_host *host, void **self)
{
    Naive *naive = g_new0(Naive, 1);
    naive->host = host;
    naive->starts = g_array_new(FALSE, TRUE, sizeof(guint64));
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
    for (preload_app_id app = 1; app < naive->starts->len; app++) {
        guint64 starts = starts_of(naive, app);
        if (starts > 0)
            naive->host->forecast_app(naive->host, app,
                                      (double)starts / (double)naive->total_starts);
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
