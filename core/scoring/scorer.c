/* Follows the pipeline's events, and ranks each launch in each predictor's forecast. */
#include <math.h>

#include "by-id.h"
#include "scoring/scores.h"

Score *score_new(const char *label, const char *plugin)
{
    Score *score = g_new0(Score, 1);

    score->label = g_strdup(label);
    score->plugin = g_strdup(plugin);
    score->forecast = forecast_new();
    score->apps = g_array_new(FALSE, TRUE, sizeof(Tally));
    score->traces = g_array_new(FALSE, FALSE, sizeof(Tally));
    score->cpu_s = score->heap_bytes = NAN;
    for (guint i = 0; i < SCALES; i++)
        score->caches[i] = cache_new();
    return score;
}

static void score_free(Score *score)
{
    for (guint i = 0; i < SCALES; i++)
        cache_free(score->caches[i]);
    g_clear_pointer(&score->files, file_score_free);
    g_array_unref(score->apps);
    g_array_unref(score->traces);
    forecast_free(score->forecast);
    g_free(score->failure);
    g_free(score->plugin);
    g_free(score->label);
    g_free(score);
}

Tally *score_app(Score *score, preload_app_id app)
{
    return array_by_id(score->apps, app);
}

/* ---- Following reloads ---- */

static Predictor *predictor_at(const Scorer *scorer, guint index)
{
    return scorer->pipeline->predictors->pdata[index];
}

static gboolean is_score_of(gconstpointer score, gconstpointer predictor)
{
    const Instance *instance = ((const Predictor *)predictor)->instance;

    return g_str_equal(((const Score *)score)->label, instance->label) &&
           g_str_equal(((const Score *)score)->plugin, instance->plugin->descriptor.name);
}

static gboolean is_in_step(const Scorer *scorer)
{
    gboolean same = scorer->scores->len == scorer->pipeline->predictors->len;

    for (guint i = 0; same && i < scorer->scores->len; i++)
        same = is_score_of(score_at(scorer, i), predictor_at(scorer, i));
    return same;
}

static void rearrange(Scorer *scorer)
{
    /* Waiting launches hold plans by the old order. */
    coverage_end_cycle(scorer, TRUE);

    g_autoptr(GPtrArray) previous = scorer->scores;
    scorer->scores = g_ptr_array_new_with_free_func((GDestroyNotify)score_free);
    for (guint i = 0, old; i < scorer->pipeline->predictors->len; i++) {
        const Instance *instance = predictor_at(scorer, i)->instance;
        gboolean known =
            g_ptr_array_find_with_equal_func(previous, predictor_at(scorer, i), is_score_of, &old);
        g_ptr_array_add(scorer->scores,
                        known ? g_ptr_array_steal_index(previous, old)
                              : score_new(instance->label, instance->plugin->descriptor.name));
    }
}

void scorer_follow(Scorer *scorer)
{
    if (scorer->weighed)
        return;
    if (!is_in_step(scorer))
        rearrange(scorer);
    for (guint i = 0; i < scorer->scores->len; i++) {
        const Predictor *predictor = predictor_at(scorer, i);
        const char *failure = predictor->instance->off_cause;
        Score *score = score_at(scorer, i);

        score->drives = predictor->drives;
        score->cpu_s = predictor->cpu_s;
        if (!failure != !score->failure) {
            g_free(score->failure);
            score->failure = g_strdup(failure);
        }
        if (!score->files && instance_wants_uses(predictor->instance))
            score->files = file_score_new();
    }
}

/* ---- Launches ---- */

static guint8 *marks_of(const Scorer *scorer, preload_app_id app)
{
    return array_by_id(scorer->marks, app);
}

/* How many ranked apps stand before this one. Of equals, the one known first goes first. */
static guint rank_of(const Scorer *scorer, const Forecast *forecast, preload_app_id app)
{
    guint most = scorer->on_ranked ? G_MAXUINT : depths[DEPTHS - 1];
    double probability = forecast_app(forecast, app);
    guint rank = 0;

    if (forecast->apps->len == 0 || !(scorer->marks->data[app] & APP_RANKED))
        return G_MAXUINT;
    for (guint id = 1; id < scorer->marks->len && rank < most; id++) {
        if (scorer->marks->data[id] & APP_RANKED) {
            double other = forecast_app(forecast, id);
            rank += other > probability || (other == probability && id < app);
        }
    }
    return rank;
}

void tally_add(Tally *tally, const Tally *more)
{
    tally->launches += more->launches;
    tally->waited_s += more->waited_s;
    for (guint i = 0; i < DEPTHS; i++)
        tally->hits[i] += more->hits[i];
}

static void join_blocks(Scorer *scorer)
{
    Score *score;

    for (gsize i = 0; i < MAX_BLOCKS; i++) {
        gboolean kept = i < MAX_BLOCKS / 2;
        scorer->blocks[i] = kept ? scorer->blocks[2 * i] : (Block){0};
        scorer->blocks[i].launches += kept ? scorer->blocks[2 * i + 1].launches : 0;
        for (guint j = 0; (score = scorer_any(scorer, j)); j++) {
            score->blocks[i] = kept ? score->blocks[2 * i] : (Tally){0};
            if (kept)
                tally_add(&score->blocks[i], &score->blocks[2 * i + 1]);
        }
    }
    scorer->history.block_count = 0.5 * MAX_BLOCKS;
    scorer->history.block_launches *= 2;
}

guint scorer_place_in_history(Scorer *scorer, double wall_s, double launches)
{
    History *history = &scorer->history;

    if (history->block_count == 0 ||
        scorer->blocks[(guint)history->block_count - 1].launches >= history->block_launches) {
        if (history->block_count == MAX_BLOCKS)
            join_blocks(scorer);
        scorer->blocks[(guint)history->block_count++] = (Block){.wall_s = wall_s};
    }
    scorer->blocks[(guint)history->block_count - 1].launches += launches;
    return (guint)history->block_count - 1;
}

static void on_launch(Scorer *scorer, const struct preload_event *event)
{
    guint block = scorer_place_in_history(scorer, event->wall_s, 1);
    guint8 *marks = marks_of(scorer, event->app);
    g_autofree Ranking *rankings = g_new(Ranking, scorer->scores->len + 1);
    Score *score;

    for (guint i = 0; (score = scorer_any(scorer, i)); i++) {
        gboolean foreseen = score == scorer->oracle && *marks & APP_RANKED;
        guint rank = foreseen ? 0 : rank_of(scorer, score->forecast, event->app);
        /* A predictor that has failed is not scored. */
        Tally launch = {.launches = !score->failure};

        for (guint j = 0; j < DEPTHS && !score->failure; j++)
            launch.hits[j] = rank < depths[j];
        tally_add(&score->total, &launch);
        tally_add(&score->blocks[block], &launch);
        tally_add(score_app(score, event->app), &launch);
        if (i < scorer->scores->len)
            rankings[i] = (Ranking){rank == G_MAXUINT ? 0 : rank + 1,
                                    forecast_app(score->forecast, event->app)};
    }
    if (scorer->on_ranked)
        scorer->on_ranked(scorer->ranked_data, event, rankings, scorer->scores->len);
    /* A second launch in the cycle finds everything cached, and a storm of them must stay cheap. */
    if (!(*marks & APP_LAUNCHED))
        coverage_launch(scorer, event->app);
    *marks |= APP_LAUNCHED;
}

/* ---- Cycles ---- */

static void mark_ranked_apps(Scorer *scorer)
{
    const Catalog *catalog = scorer->pipeline->catalog;

    g_array_set_size(scorer->marks, catalog_app_limit(catalog));
    for (guint id = 0; id < scorer->marks->len; id++) {
        const App *app = catalog_app(catalog, id);
        scorer->marks->data[id] = app && app->processes == 0 ? APP_RANKED : 0;
    }
}

static void calibrate(const Scorer *scorer, Score *score, const Forecast *forecast, double cycles)
{
    const double *probabilities = (const double *)(void *)forecast->apps->data;

    for (guint id = 1; forecast->apps->len > 0 && id < scorer->marks->len; id++) {
        guint8 marks = g_array_index(scorer->marks, guint8, id);
        if (marks & APP_RANKED)
            calibration_add(&score->calibration, id < forecast->apps->len ? probabilities[id] : 0,
                            marks & APP_LAUNCHED, cycles);
    }
}

static void end_cycle(Scorer *scorer)
{
    coverage_end_cycle(scorer, FALSE);
    for (guint i = 0; i < scorer->scores->len; i++) {
        calibrate(scorer, score_at(scorer, i), score_at(scorer, i)->forecast, 1);
        forecast_clear(score_at(scorer, i)->forecast);
    }
    g_array_set_size(scorer->marks, 0);
}

void scorer_cycle(Scorer *scorer, guint64 budget_bytes)
{
    scorer_follow(scorer);
    end_cycle(scorer);
    mark_ranked_apps(scorer);
    for (guint i = 0; i < scorer->scores->len; i++) {
        const Forecast *from = predictor_at(scorer, i)->forecast;
        Forecast *copy = score_at(scorer, i)->forecast;

        g_array_append_vals(copy->apps, from->apps->data, from->apps->len);
        g_array_append_vals(copy->ranges, from->ranges->data, from->ranges->len);
    }
    scorer->budget_bytes = budget_bytes;
    scorer->history.cycles++;
}

void scorer_idle(Scorer *scorer, double cycles)
{
    scorer_follow(scorer);
    end_cycle(scorer);
    mark_ranked_apps(scorer);
    for (guint i = 0; i < scorer->scores->len; i++)
        calibrate(scorer, score_at(scorer, i), predictor_at(scorer, i)->forecast, cycles);
    g_array_set_size(scorer->marks, 0);
}

void scorer_flush(Scorer *scorer)
{
    scorer_follow(scorer);
    coverage_end_cycle(scorer, TRUE);
    end_cycle(scorer);
}

/* ---- The observer ---- */

static void forget_app(Scorer *scorer, preload_app_id app)
{
    Score *score;

    coverage_forget_app(scorer, app);
    *marks_of(scorer, app) = 0;
    for (guint i = 0; (score = scorer_any(scorer, i)); i++) {
        *score_app(score, app) = (Tally){0};
        forecast_drop_app(score->forecast, app);
    }
}

static void forget_file(Scorer *scorer, preload_file_id file)
{
    coverage_forget_file(scorer, file);
    for (guint i = 0; i < scorer->scores->len; i++) {
        if (score_at(scorer, i)->files)
            file_score_forget(score_at(scorer, i)->files, file);
    }
}

static void on_event(void *data, const struct preload_event *event, uid_t uid)
{
    Scorer *scorer = data;

    if (event->type == PRELOAD_EVENT_START && !(event->flags & PRELOAD_EVENT_ALREADY_RUNNING)) {
        scorer_follow(scorer);
        on_launch(scorer, event);
    } else if (event->type == PRELOAD_EVENT_STOP) {
        coverage_stop(scorer, event->app);
    } else if (event->type == PRELOAD_EVENT_CYCLE) {
        end_cycle(scorer);
    } else if (event->type == PRELOAD_EVENT_FORGET_APP) {
        forget_app(scorer, event->app);
    } else if (event->type == PRELOAD_EVENT_FORGET_FILE) {
        forget_file(scorer, event->file);
    }
}

static void on_replied(void *data, const struct preload_event *event, uid_t uid)
{
    Scorer *scorer = data;

    if (event->type != PRELOAD_EVENT_USE)
        return;
    scorer_follow(scorer);
    for (guint i = 0; i < scorer->scores->len; i++) {
        if (score_at(scorer, i)->files)
            file_score_open(score_at(scorer, i)->files, event, predictor_at(scorer, i)->reply);
    }
}

static void on_learning(void *data, const App *app, const ObservedLaunch *launch)
{
    if (!launch->is_late && launch->kind != LAUNCH_HANDOVER)
        coverage_learning(data, app, &launch->used);
}

/* ---- Beginning and end ---- */

Scorer *scorer_new_full(Pipeline *pipeline, guint flags)
{
    Scorer *scorer = g_new0(Scorer, 1);

    scorer->pipeline = pipeline;
    scorer->scores = g_ptr_array_new_with_free_func((GDestroyNotify)score_free);
    scorer->none = score_new(LABEL_NONE, "");
    scorer->oracle = score_new(LABEL_ORACLE, "");
    scorer->history.block_launches = FIRST_BLOCK_LAUNCHES;
    scorer->marks = g_array_new(FALSE, TRUE, sizeof(guint8));
    scorer->scales = flags & SCORER_CURVE ? SCALES : 1;
    scorer->sparing = !(flags & SCORER_UNSPARING);
    pipeline_add_observer(pipeline, (Observer){on_event, on_replied, on_learning, scorer});
    return scorer;
}

Scorer *scorer_new(Pipeline *pipeline)
{
    return scorer_new_full(pipeline, 0);
}

void scorer_tell_rankings(Scorer *scorer, RankedFunc function, void *data)
{
    scorer->on_ranked = function;
    scorer->ranked_data = data;
}

void scorer_free(Scorer *scorer)
{
    coverage_clear(scorer);
    g_ptr_array_unref(scorer->scores);
    score_free(scorer->none);
    score_free(scorer->oracle);
    g_array_unref(scorer->marks);
    g_free(scorer);
}

void scorer_ask_memory(Scorer *scorer)
{
    scorer_follow(scorer);
    for (guint i = 0; !scorer->weighed && i < scorer->scores->len; i++) {
        const Instance *instance = predictor_at(scorer, i)->instance;
        size_t (*memory_bytes)(void *self) = instance->plugin->predictor.memory_bytes;

        score_at(scorer, i)->heap_bytes =
            instance->created && memory_bytes ? (double)memory_bytes(instance->self) : NAN;
    }
}
