/* Records, with amounts faded to the moment of saving, and times as ages:
 *
 *     clock        unix_time booted busy
 *     app          APP launches chances short_streak long_streak long_streak_chances
 *                  started seen period_s regularity hours[24]
 *     recent       APP position        (0 is the last launch; 3 is the last stop)
 *     context      kind slot launches, three of APP or 0, then APP launches for each follower
 *     pace         cycle_s at_boot bin cycles busy_cycles launches
 *     weights      one number for each feature
 *     information  the lower triangle, row by row */
#include "state.h"

#include "records.h"

enum {
    CLOCK_NUMBERS = 3,
    APP_NUMBERS = 9,
    CONTEXT_NUMBERS = 3,
    CONTEXT_HEAD = CONTEXT_NUMBERS + CONTEXT_APPS,
    PACE_NUMBERS = 6,
    INFORMATION_NUMBERS = FEATURES * (FEATURES + 1) / 2,
};

typedef struct {
    const Model *model;
    double now_s, weight;
} Writer;

static void write_record(const Writer *writer, const char *tag, const struct preload_value *values,
                         size_t count)
{
    writer->model->host->write_record(writer->model->host, tag, values, count);
}

static void save_app(const Writer *writer, preload_app_id id)
{
    const App *app = model_app(writer->model, id);
    struct preload_value values[1 + APP_NUMBERS + HOURS_PER_DAY] = {
        VALUE_APP(id),
        VALUE_NUMBER(app->launches / writer->weight),
        VALUE_NUMBER(app->chances / writer->weight),
        VALUE_NUMBER(app->short_streak),
        VALUE_NUMBER(app->long_streak),
        VALUE_NUMBER(app->long_streak_chances),
        VALUE_NUMBER(writer->now_s - app->started_s),
        VALUE_NUMBER(app->running ? 0 : writer->now_s - app->seen_s),
        VALUE_NUMBER(app->period_s),
        VALUE_NUMBER(app->regularity),
    };
    for (guint hour = 0; hour < HOURS_PER_DAY; hour++)
        values[1 + APP_NUMBERS + hour] = VALUE_NUMBER(app->hours[hour] / writer->weight);
    write_record(writer, "app", values, G_N_ELEMENTS(values));
}

static void save_context(gpointer pointer, gpointer same, gpointer writer_pointer)
{
    const Context *context = pointer;
    const Writer *writer = writer_pointer;
    struct preload_value values[CONTEXT_HEAD + 2 * CONTEXT_FOLLOWERS] = {
        VALUE_NUMBER(context->key.kind),
        VALUE_NUMBER(context->key.slot),
        VALUE_NUMBER(context->launches / writer->weight),
    };
    size_t count = CONTEXT_NUMBERS;
    for (guint i = 0; i < CONTEXT_APPS; i++)
        values[count++] = context->key.apps[i] ? VALUE_APP(context->key.apps[i]) : VALUE_NUMBER(0);
    for (guint i = 0; i < context->count; i++) {
        values[count++] = VALUE_APP(context->followers[i].app);
        values[count++] = VALUE_NUMBER(context->followers[i].launches / writer->weight);
    }
    write_record(writer, "context", values, count);
}

static void save_pace(const Writer *writer, const Pace *pace, bool at_boot)
{
    for (guint i = 0; i < PACE_BINS && pace->bins[i].cycles > 0; i++) {
        const struct preload_value values[PACE_NUMBERS] = {
            VALUE_NUMBER(writer->model->cycle_s),
            VALUE_NUMBER(at_boot),
            VALUE_NUMBER(i),
            VALUE_NUMBER(pace->bins[i].cycles / writer->weight),
            VALUE_NUMBER(pace->bins[i].busy_cycles / writer->weight),
            VALUE_NUMBER(pace->bins[i].launches / writer->weight),
        };
        write_record(writer, "pace", values, G_N_ELEMENTS(values));
    }
}

static void save_weights(const Writer *writer, const Weights *weights)
{
    struct preload_value values[INFORMATION_NUMBERS];
    for (guint i = 0; i < FEATURES; i++)
        values[i] = VALUE_NUMBER(weights->values[i]);
    write_record(writer, "weights", values, FEATURES);

    size_t count = 0;
    for (guint i = 0; i < FEATURES; i++) {
        for (guint j = 0; j <= i; j++)
            values[count++] = VALUE_NUMBER(weights->information[i][j]);
    }
    write_record(writer, "information", values, count);
}

int state_save(void *self)
{
    const Model *model = self;
    double now_s = model_clock_s(model);
    Writer writer = {model, now_s, fading_weight_at(&model->fading, now_s)};
    const struct preload_value clock[CLOCK_NUMBERS] = {
        VALUE_NUMBER(fmax(model->wall_offset_s + now_s, 0)),
        VALUE_NUMBER(now_s - model->booted_s),
        VALUE_NUMBER(now_s - model->busy_s),
    };
    write_record(&writer, "clock", clock, G_N_ELEMENTS(clock));

    for (preload_app_id id = 1; id < model->apps->len; id++) {
        if (model_app(model, id)->known)
            save_app(&writer, id);
    }
    for (guint position = 0; position <= HISTORY_LENGTH; position++) {
        preload_app_id id =
            position < HISTORY_LENGTH ? model->history[position] : model->last_stopped;
        const struct preload_value values[] = {VALUE_APP(id), VALUE_NUMBER(position)};
        if (id)
            write_record(&writer, "recent", values, G_N_ELEMENTS(values));
    }
    g_hash_table_foreach(model->contexts, save_context, &writer);
    save_pace(&writer, &model->pace, false);
    save_pace(&writer, &model->boot_pace, true);
    save_weights(&writer, &model->weights);
    return PRELOAD_OK;
}

static bool load_clock(Model *model, const struct preload_value *values, size_t count)
{
    if (!record_has_shape(values, count, 0, CLOCK_NUMBERS))
        return false;
    model->wall_offset_s = values[0].number;
    model->booted_s = -values[1].number;
    model->busy_s = -values[2].number;
    return true;
}

static bool load_app(Model *model, const struct preload_value *values, size_t count)
{
    if (!record_has_shape(values, count, 1, APP_NUMBERS + HOURS_PER_DAY) || values[9].number > 1)
        return false;
    App *app = model_ensure_app(model, values[0].id);
    app->launches = values[1].number;
    app->chances = values[2].number;
    app->short_streak = values[3].number;
    app->long_streak = values[4].number;
    app->long_streak_chances = values[5].number;
    app->started_s = -values[6].number;
    app->seen_s = -values[7].number;
    app->period_s = values[8].number;
    app->regularity = values[9].number;
    for (guint hour = 0; hour < HOURS_PER_DAY; hour++)
        app->hours[hour] = values[1 + APP_NUMBERS + hour].number;
    return true;
}

static bool load_recent(Model *model, const struct preload_value *values, size_t count)
{
    if (!record_has_shape(values, count, 1, 1) || values[1].number > HISTORY_LENGTH)
        return false;
    guint position = (guint)values[1].number;
    *(position < HISTORY_LENGTH ? &model->history[position] : &model->last_stopped) = values[0].id;
    return true;
}

static bool load_context(Model *model, const struct preload_value *values, size_t count)
{
    if (count < CONTEXT_HEAD || count > CONTEXT_HEAD + 2 * CONTEXT_FOLLOWERS ||
        (count - CONTEXT_HEAD) % 2 != 0 ||
        !record_has_shape(values, CONTEXT_NUMBERS, 0, CONTEXT_NUMBERS) ||
        values[0].number >= CONTEXT_KINDS || values[1].number > G_MAXUINT16)
        return false;

    Context context = {{(guint16)values[0].number, (guint16)values[1].number}, values[2].number};
    for (guint i = 0; i < CONTEXT_APPS; i++) {
        if (value_is_id(&values[CONTEXT_NUMBERS + i], PRELOAD_VALUE_APP))
            context.key.apps[i] = values[CONTEXT_NUMBERS + i].id;
    }
    for (size_t i = CONTEXT_HEAD; i < count; i += 2) {
        if (!record_has_shape(values + i, 2, 1, 1))
            return false;
        context.followers[context.count++] = (Follower){values[i].id, values[i + 1].number};
    }
    *contexts_ensure(model->contexts, &context.key) = context;
    return true;
}

static bool load_pace(Model *model, const struct preload_value *values, size_t count)
{
    if (!record_has_shape(values, count, 0, PACE_NUMBERS) || values[2].number >= PACE_BINS)
        return false;
    /* The bins count cycles, so they mean nothing at another length. */
    Pace *pace = values[1].number != 0 ? &model->boot_pace : &model->pace;
    if (values[0].number == model->cycle_s)
        pace->bins[(guint)values[2].number] =
            (PaceBin){values[3].number, values[4].number, values[5].number};
    return true;
}

static bool all_within(const struct preload_value *values, size_t count, double limit)
{
    for (size_t i = 0; i < count; i++) {
        if (!value_is_within(&values[i], -limit, limit))
            return false;
    }
    return true;
}

static bool load_weights(Model *model, const struct preload_value *values, size_t count)
{
    if (count > FEATURES || !all_within(values, count, MAX_WEIGHT))
        return false;
    for (guint i = 0; i < count; i++)
        model->weights.values[i] = values[i].number;
    return true;
}

static bool load_information(Model *model, const struct preload_value *values, size_t count)
{
    if (count != INFORMATION_NUMBERS || !all_within(values, count, RECORD_MAX_AMOUNT))
        return false;
    for (guint i = 0; i < FEATURES; i++) {
        for (guint j = 0; j <= i; j++)
            model->weights.information[i][j] = values++->number;
    }
    return true;
}

int state_load(void *self, const char *tag, const struct preload_value *values, size_t count)
{
    Model *model = self;
    static const struct {
        const char *tag;
        bool (*load)(Model *model, const struct preload_value *values, size_t count);
    } kinds[] = {
        {"context", load_context},         {"app", load_app},   {"clock", load_clock},
        {"recent", load_recent},           {"pace", load_pace}, {"weights", load_weights},
        {"information", load_information},
    };
    model->latest_is_fresh = false;
    for (size_t i = 0; i < G_N_ELEMENTS(kinds); i++) {
        if (g_str_equal(tag, kinds[i].tag) && !kinds[i].load(model, values, count))
            return record_reject(model->host, tag);
    }
    return PRELOAD_OK;
}
