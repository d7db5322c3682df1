/* The predictor instances: calling them, and carrying their models across reloads and restarts. */
#include <time.h>

#include "pipeline/private.h"
#include "util/log.h"

static double stopwatch_s(void)
{
    struct timespec now;

    /* Predictors make no system call, so this is their CPU time; the CPU clock costs far more. */
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

void predictor_free(Predictor *predictor)
{
    instance_unref(predictor->instance);
    forecast_free(predictor->forecast);
    forecast_free(predictor->reply);
    g_free(predictor);
}

void predictor_observe(Predictor *predictor, const struct preload_event *event)
{
    Instance *instance = predictor->instance;

    forecast_clear(predictor->reply);
    if (event->type == PRELOAD_EVENT_FORGET_APP)
        forecast_drop_app(predictor->forecast, event->app);
    if ((event->type == PRELOAD_EVENT_USE || event->type == PRELOAD_EVENT_FORGET_FILE) &&
        !instance_wants_uses(instance))
        return;

    double start_s = stopwatch_s();
    instance->forecast = predictor->reply;
    if (!INSTANCE_CALL(instance, predictor, observe, event))
        forecast_clear(predictor->reply);
    instance->forecast = NULL;
    predictor->cpu_s += stopwatch_s() - start_s;
}

void predictor_predict(const Pipeline *pipeline, Predictor *predictor)
{
    Instance *instance = predictor->instance;
    double start_s = stopwatch_s();

    forecast_clear(predictor->forecast);
    instance->forecast = predictor->forecast;
    if (!INSTANCE_CALL(instance, predictor, predict, pipeline->config->cycle_s))
        forecast_clear(predictor->forecast);
    instance->forecast = NULL;
    predictor->cpu_s += stopwatch_s() - start_s;

    for (guint id = 1; id < predictor->forecast->apps->len; id++) {
        const App *app = catalog_app(pipeline->catalog, id);
        if (app && app->processes > 0)
            forecast_drop_app(predictor->forecast, id);
    }
}

static void reason_clear(gpointer reason)
{
    g_free(((Reason *)reason)->text);
}

GArray *pipeline_explain(const Pipeline *pipeline, Predictor *predictor, const App *app)
{
    Instance *instance = predictor->instance;

    instance->reasons = g_array_new(FALSE, FALSE, sizeof(Reason));
    g_array_set_clear_func(instance->reasons, reason_clear);
    (void)INSTANCE_CALL(instance, predictor, explain, app->id, pipeline->config->cycle_s);
    return g_steal_pointer(&instance->reasons);
}

/* ---- Saving and loading ---- */

void pipeline_serve_scanners(const Pipeline *pipeline)
{
    if (pipeline->serve_scanners)
        pipeline->serve_scanners(pipeline->serve_data);
}

/* A label can be given to another plugin, and the first one's records must outlast that. */
static char *section_key(const Instance *instance)
{
    const char *plugin = instance->plugin->descriptor.name;

    return g_str_equal(instance->label, plugin) ? g_strdup(plugin)
                                                : g_strconcat(instance->label, ".", plugin, NULL);
}

/* A disabled instance is asked too: what it learned before is worth keeping. */
static void save_into(GHashTable *sections, Instance *instance, gboolean as_draft)
{
    int (*save)(void *self) = instance->plugin->predictor.save;

    if (!instance->created || !save)
        return;
    instance->section = section_new(instance->plugin->descriptor.name);
    instance_check(instance, "save", save(instance->self));
    if (!as_draft)
        section_finish(instance->section);
    g_hash_table_insert(sections, section_key(instance), g_steal_pointer(&instance->section));
}

GHashTable *pipeline_save_sections(Pipeline *pipeline)
{
    GHashTable *sections = sections_new();
    GHashTableIter iter;
    gpointer key;
    Section *kept;

    g_hash_table_iter_init(&iter, pipeline->sections);
    while (g_hash_table_iter_next(&iter, &key, (gpointer *)&kept)) {
        Section *copy = section_new(kept->plugin);
        g_string_append_len(copy->lines, kept->lines->str, (gssize)kept->lines->len);
        g_hash_table_insert(sections, g_strdup(key), copy);
    }
    for (guint i = 0; i < pipeline->predictors->len; i++) {
        save_into(sections, ((Predictor *)pipeline->predictors->pdata[i])->instance, TRUE);
        pipeline_serve_scanners(pipeline);
    }
    return sections;
}

static gboolean load_record(void *data, const char *tag, const struct preload_value *values,
                            size_t count)
{
    const Instance *instance = data;

    return catalog_has_ids(instance->context.catalog, values, count) &&
           instance->plugin->predictor.load(instance->self, tag, values, count) == PRELOAD_OK;
}

/* Gives a new instance its saved records, and tells it how things stand. */
static void introduce(Pipeline *pipeline, Predictor *predictor)
{
    Instance *instance = predictor->instance;
    g_autofree char *key = section_key(instance);

    if ((instance->plugin->predictor.flags & PRELOAD_PREDICTOR_IMPORTS) &&
        !g_hash_table_contains(pipeline->sections, key)) {
        g_free(key);
        key = g_strdup(IMPORTED_SECTION);
    }

    const Section *section = g_hash_table_lookup(pipeline->sections, key);
    if (section && instance->created && instance->plugin->predictor.load) {
        guint refused = section_foreach(section, load_record, instance);
        if (refused > 0)
            log_warning("%s: %u saved records could not be used", instance->label, refused);
        g_hash_table_remove(pipeline->sections, key);
    }
    CATALOG_FOREACH_APP (pipeline->catalog, app) {
        struct preload_event event = pipeline_event(pipeline, PRELOAD_EVENT_KNOWN, app);
        predictor_observe(predictor, &event);
    }
    CATALOG_FOREACH_APP (pipeline->catalog, app) {
        struct preload_event event = pipeline_event(pipeline, PRELOAD_EVENT_START, app);
        event.flags = PRELOAD_EVENT_ALREADY_RUNNING;
        if (app->processes > 0)
            predictor_observe(predictor, &event);
    }
}

/* ---- Following the configuration ---- */

static Predictor *find_holder(const GPtrArray *predictors, const Instance *instance)
{
    for (guint i = 0; i < predictors->len; i++) {
        if (((Predictor *)predictors->pdata[i])->instance == instance)
            return predictors->pdata[i];
    }
    return NULL;
}

static Instance *reuse_or_create(Pipeline *pipeline, const Config *config,
                                 const InstanceConfig *wanted, GError **error)
{
    InstanceContext context = {.clock = &pipeline->clock, .catalog = pipeline->catalog};

    for (guint i = 0; i < pipeline->predictors->len; i++) {
        Instance *instance = ((Predictor *)pipeline->predictors->pdata[i])->instance;
        if (instance_is_current(instance, config, wanted))
            return instance_ref(instance);
    }
    return instance_new(config, wanted, &context, error);
}

gboolean pipeline_configure(Pipeline *pipeline, const Config *config, GError **error)
{
    g_autoptr(GPtrArray) next = g_ptr_array_new_with_free_func((GDestroyNotify)predictor_free);

    for (guint i = 0; i < config->predictors->len + config->shadow->len; i++) {
        Instance *instance =
            reuse_or_create(pipeline, config, config_predictor_at(config, i), error);
        if (!instance)
            return FALSE;
        Predictor *predictor = g_new(Predictor, 1);
        *predictor =
            (Predictor){instance, i < config->predictors->len, forecast_new(), forecast_new()};
        g_ptr_array_add(next, predictor);
    }

    g_autoptr(GPtrArray) previous = pipeline->predictors;
    pipeline->predictors = g_steal_pointer(&next);
    pipeline->config = config;
    for (guint i = 0; i < previous->len; i++) {
        Instance *instance = ((Predictor *)previous->pdata[i])->instance;
        if (!find_holder(pipeline->predictors, instance))
            save_into(pipeline->sections, instance, FALSE);
    }
    for (guint i = 0; i < pipeline->predictors->len; i++) {
        Predictor *predictor = pipeline->predictors->pdata[i];
        const Predictor *old = find_holder(previous, predictor->instance);
        instance_rebind(predictor->instance, config, config_predictor_at(config, i));
        if (old) {
            forecast_merge(predictor->forecast, old->forecast);
            predictor->cpu_s = old->cpu_s;
        } else {
            introduce(pipeline, predictor);
        }
    }
    return TRUE;
}
