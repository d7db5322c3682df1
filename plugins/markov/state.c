/* Records, with amounts faded to the moment of saving:
 *
 *     app           APP starts idle_s activity has_slot
 *     unseen        APP starts that fell between two samples
 *     exposure      A B, and for each state: stay_s, transitions to the three other states
 *     thesis        A B, and for each state: stay_s, tp to the three others, tt, time since left
 *
 * Either estimator loads the chains of the other, so changing it keeps what was learned. Both also
 * load the history of preload 0.6.4, whose records preload-plugin.h describes. */
#include "state.h"

#include "records.h"

enum {
    APP_NUMBERS = 4,
    EXPOSURE_NUMBERS = CHAIN_STATES * 4,
    THESIS_NUMBERS = CHAIN_STATES * 6,
    LEGACY_APP_NUMBERS = 2,
    LEGACY_CHAIN_NUMBERS = 1 + CHAIN_STATES + CHAIN_STATES * CHAIN_STATES,
};

static void save_chain(const Model *model, guint slot_a, guint slot_b, double weight)
{
    const ChainSlot *a = model_slot(model, slot_a), *b = model_slot(model, slot_b);
    Chain chain = *model_chain(model, slot_a, slot_b);
    chain.states[slots_state(a, b)].stay_s += model_current_stay_s(model, a, b, weight);
    chain_scale(&chain, model->estimator, 1 / weight);

    bool thesis = model->estimator == ESTIMATOR_THESIS;
    struct preload_value values[2 + THESIS_NUMBERS] = {VALUE_APP(a->app), VALUE_APP(b->app)};
    size_t count = 2;
    for (unsigned i = 0; i < CHAIN_STATES; i++) {
        const ChainState *state = &chain.states[i];
        values[count++] = VALUE_NUMBER(state->stay_s);
        for (unsigned j = 0; j < CHAIN_STATES; j++) {
            if (j != i)
                values[count++] = VALUE_NUMBER(state->to[j]);
        }
        if (thesis) {
            values[count++] = VALUE_NUMBER(state->wait_s);
            values[count++] = VALUE_NUMBER(model->now_s - state->left_s);
        }
    }
    model->host->write_record(model->host, thesis ? "thesis" : "exposure", values, count);
}

int state_save(void *self)
{
    const Model *model = self;
    double weight = model_weight_now(model);
    for (preload_app_id id = 1; id < model->apps->len; id++) {
        const App *app = model_app(model, id);
        if (!app->known)
            continue;
        const struct preload_value values[1 + APP_NUMBERS] = {
            VALUE_APP(id),
            VALUE_NUMBER(app->starts / weight),
            VALUE_NUMBER(model_idle_s(model, app, weight) / weight),
            VALUE_NUMBER(app->activity / weight),
            VALUE_NUMBER(app->slot != NO_SLOT),
        };
        model->host->write_record(model->host, "app", values, G_N_ELEMENTS(values));

        const struct preload_value unseen[] = {VALUE_APP(id),
                                               VALUE_NUMBER(app->unseen_starts / weight)};
        if (app->unseen_starts > 0)
            model->host->write_record(model->host, "unseen", unseen, G_N_ELEMENTS(unseen));
    }
    for (guint b = 1; b < model->slots->len; b++) {
        for (guint a = 0; a < b; a++) {
            if (model_slot(model, a)->app && model_slot(model, b)->app)
                save_chain(model, a, b, weight);
        }
    }
    return PRELOAD_OK;
}

static void load_app(Model *model, const struct preload_value *values)
{
    App *app = model_ensure_app(model, values[0].id);
    app->counted = true;
    app->starts = values[1].number;
    app->idle_s = values[2].number;
    app->stopped_weight = 1;
    model->first_weight =
        CLAMP(1 - app->idle_s * model->fading.decay_per_s, 0, model->first_weight);
    app->activity = values[3].number;
    if (values[4].number != 0)
        model_offer_slot(model, values[0].id);
}

static void load_unseen(Model *model, const struct preload_value *values)
{
    model_ensure_app(model, values[0].id)->unseen_starts = values[1].number;
}

static double sum_of_exits(const ChainState *state, unsigned own_index)
{
    double sum = 0;
    for (unsigned j = 0; j < CHAIN_STATES; j++)
        sum += j == own_index ? 0 : state->to[j];
    return sum;
}

/* Brings a chain that `source` estimated into the model's own terms. */
static void convert(const Model *model, Chain *chain, Estimator source)
{
    for (unsigned i = 0; i < CHAIN_STATES; i++) {
        ChainState *state = &chain->states[i];
        double sum = sum_of_exits(state, i), wanted_sum = sum;
        if (model->estimator == ESTIMATOR_THESIS) {
            wanted_sum = source == ESTIMATOR_THESIS ? fmin(sum, 1) : 1;
            if (state->wait_s == 0 && source != ESTIMATOR_THESIS && sum > 0)
                state->wait_s = fmin(state->stay_s / sum, RECORD_MAX_AMOUNT);
        } else if (source == ESTIMATOR_THESIS) {
            /* tt starts from 0, so a young one is too short: allow one exit a second at most. */
            wanted_sum = state->stay_s / fmax(state->wait_s, 1);
        }
        for (unsigned j = 0; sum > 0 && sum != wanted_sum && j < CHAIN_STATES; j++)
            state->to[j] = state->to[j] / sum * wanted_sum;
        state->to[i] = model->estimator == ESTIMATOR_EXPOSURE ? sum_of_exits(state, i) : 0;
    }
}

static unsigned mirror(unsigned state)
{
    return (state & CHAIN_A ? CHAIN_B : 0) | (state & CHAIN_B ? CHAIN_A : 0);
}

/* Stores the chain of the record's two apps, if both can have a slot. */
static void install(Model *model, const struct preload_value *apps, const Chain *chain)
{
    for (unsigned i = 0; i < 2; i++) {
        model_ensure_app(model, apps[i].id);
        if (model->slots->len < model->max_slots)
            model_offer_slot(model, apps[i].id);
    }
    guint a = model_app(model, apps[0].id)->slot, b = model_app(model, apps[1].id)->slot;
    if (a == NO_SLOT || b == NO_SLOT)
        return;

    Chain *stored = model_chain(model, a, b);
    for (unsigned i = 0; i < CHAIN_STATES; i++) {
        ChainState *state = &stored->states[a < b ? i : mirror(i)];
        *state = chain->states[i];
        for (unsigned j = 0; j < CHAIN_STATES; j++)
            state->to[a < b ? j : mirror(j)] = chain->states[i].to[j];
    }
}

static void load_chain(Model *model, const struct preload_value *values, Estimator source)
{
    Chain chain = {0};
    const struct preload_value *next = values + 2;
    for (unsigned i = 0; i < CHAIN_STATES; i++) {
        ChainState *state = &chain.states[i];
        state->stay_s = next++->number;
        for (unsigned j = 0; j < CHAIN_STATES; j++)
            state->to[j] = j == i ? 0 : next++->number;
        if (source == ESTIMATOR_THESIS) {
            state->wait_s = next++->number;
            state->left_s = -next++->number;
        }
    }
    convert(model, &chain, source);
    install(model, values, &chain);
}

/* 0.6.4 never fades. Its history is shrunk to one mean life, so that new habits can outweigh it. */
static double legacy_scale(const Model *model, double history_s)
{
    return fmin(1, fading_span_s(&model->fading, 0, 1) / fmax(history_s, 1));
}

static void load_legacy_app(Model *model, const struct preload_value *values)
{
    double running_s = values[1].number, history_s = fmax(values[2].number, running_s);
    double scale = legacy_scale(model, history_s);
    App *app = model_ensure_app(model, values[0].id);
    app->legacy_running_s = running_s;
    app->counted = true;
    app->starts = scale;
    app->stopped_weight = 1;
    app->idle_s = (history_s - running_s) * scale;
    /* Its starts are only in the chains, which come later: let an hour of use stand for one. */
    app->activity = (1 + running_s / SECONDS_PER_HOUR) * scale;
    model->legacy_time_s = history_s;
    model_offer_slot(model, values[0].id);
}

static void load_legacy_chain(Model *model, const struct preload_value *values)
{
    const struct preload_value *means = values + 3, *counts = means + CHAIN_STATES;
    double both_s = values[2].number;
    double a_s = model_ensure_app(model, values[0].id)->legacy_running_s;
    double b_s = model_ensure_app(model, values[1].id)->legacy_running_s;
    /* The means leave out the stay that had not ended, which the running times include. */
    const double occupied_s[CHAIN_STATES] = {model->legacy_time_s - a_s - b_s + both_s,
                                             a_s - both_s, b_s - both_s, both_s};

    Chain chain = {0};
    double history_s = 0;
    for (unsigned i = 0; i < CHAIN_STATES; i++) {
        ChainState *state = &chain.states[i];
        for (unsigned j = 0; j < CHAIN_STATES; j++)
            state->to[j] = j == i ? 0 : counts[i * CHAIN_STATES + j].number;
        state->wait_s = means[i].number;
        state->stay_s = fmax(state->wait_s * sum_of_exits(state, i), occupied_s[i]);
        history_s += state->stay_s;
    }
    chain_scale(&chain, ESTIMATOR_EXPOSURE, legacy_scale(model, history_s));

    for (unsigned side = CHAIN_A; side <= CHAIN_B; side++) {
        App *app = model_app(model, values[side - CHAIN_A].id);
        double starts = chain_entries(&chain, 0, side) + chain_entries(&chain, mirror(side), side);
        app->starts = fmax(app->starts, fmin(starts, RECORD_MAX_AMOUNT));
    }
    convert(model, &chain, ESTIMATOR_EXPOSURE);
    install(model, values, &chain);
}

static void load_exposure_chain(Model *model, const struct preload_value *values)
{
    load_chain(model, values, ESTIMATOR_EXPOSURE);
}

static void load_thesis_chain(Model *model, const struct preload_value *values)
{
    load_chain(model, values, ESTIMATOR_THESIS);
}

int state_load(void *self, const char *tag, const struct preload_value *values, size_t count)
{
    Model *model = self;
    static const struct {
        const char *tag;
        size_t apps, numbers;
        void (*load)(Model *model, const struct preload_value *values);
    } kinds[] = {
        {"exposure", 2, EXPOSURE_NUMBERS, load_exposure_chain},
        {"thesis", 2, THESIS_NUMBERS, load_thesis_chain},
        {"app", 1, APP_NUMBERS, load_app},
        {"unseen", 1, 1, load_unseen},
        {PRELOAD_IMPORTED_APP, 1, LEGACY_APP_NUMBERS, load_legacy_app},
        {PRELOAD_IMPORTED_PAIR, 2, LEGACY_CHAIN_NUMBERS, load_legacy_chain},
    };
    for (size_t i = 0; i < G_N_ELEMENTS(kinds); i++) {
        if (!g_str_equal(tag, kinds[i].tag))
            continue;
        if (!record_has_shape(values, count, kinds[i].apps, kinds[i].numbers) ||
            (kinds[i].apps == 2 && values[0].id == values[1].id))
            return record_reject(model->host, tag);
        kinds[i].load(model, values);
    }
    return PRELOAD_OK;
}
