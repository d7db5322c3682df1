/* Scores how much of each launch a predictor's forecast alone had covered, in the plan and in a
 * cache of the budget's size, as the thesis does. It is cheap enough to run live, and is no model
 * of a machine: that is lab/simulator.
 *
 * What a launch needs is known only when it has been learned, so launches wait in a queue, with
 * the plans of their cycle. Plans are made only for cycles with a launch, and never on the way from
 * an exec to its fetch. */
#include "scoring/scores.h"

/* Past these, launches are left out, or stop waiting for their footprints. */
#define MAX_WAITING 1024
#define MAX_WAITING_EXTENTS (1 << 20)
/* Planning takes a few milliseconds for 20,000 ranges. A daemon that has planned more than these
 * rests for as many cycles as keep that its average, and leaves their launches out. */
#define RANGES_A_SECOND 1000.0
#define LEAST_RANGES_A_CYCLE 4000.0

struct Round {
    guint64 budget_bytes;
    GPtrArray *plans; /* of Extents, for each score and scale; NULL until they are needed */
    guint64 extents;
    guint launches; /* that still wait; the last one frees the round */
    gboolean fetched;
};

typedef struct {
    preload_app_id app; /* 0 once it is forgotten */
    Round *round;
    double deadline_s;
    gboolean over;  /* no footprint will come for it any more */
    GArray *demand; /* Extent; NULL until it is learned */
} QueuedLaunch;

static guint64 scaled_budget(const Round *round, guint scale)
{
    return (guint64)MIN((double)round->budget_bytes * budget_scales[scale], 0x1p62);
}

static double count_forecast_ranges(const Scorer *scorer)
{
    double ranges = 0;

    for (guint i = 0; i < scorer->scores->len; i++) {
        CATALOG_FOREACH_APP (scorer->pipeline->catalog, app) {
            if (forecast_app(score_at(scorer, i)->forecast, app->id) > 0)
                ranges += app->footprint.range_count;
        }
    }
    return ranges;
}

static void make_plans(Scorer *scorer)
{
    Round *round = scorer->round;

    if (!round || round->plans)
        return;
    if (scorer->sparing)
        rate_limit_charge(
            &scorer->planning_limit, scorer->history.cycles,
            count_forecast_ranges(scorer) /
                MAX(RANGES_A_SECOND * scorer->pipeline->config->cycle_s, LEAST_RANGES_A_CYCLE));
    round->plans = g_ptr_array_new_with_free_func((GDestroyNotify)g_array_unref);
    for (guint i = 0; i < scorer->scores->len * scorer->scales; i++) {
        PlanLimits limits = {
            .budget_bytes = scaled_budget(round, i % scorer->scales),
            .confidence = scorer->pipeline->config->confidence,
        };
        g_autoptr(Plan) plan = plan_new(scorer->pipeline->catalog,
                                        score_at(scorer, i / scorer->scales)->forecast, &limits);
        GArray *extents = g_array_sized_new(FALSE, FALSE, sizeof(Extent), plan->items->len);

        for (guint j = 0; j < plan->items->len; j++) {
            const PlanItem *item = &g_array_index(plan->items, PlanItem, j);
            extents_append(extents, item->file, item->first_page, item->end_page);
        }
        g_ptr_array_add(round->plans, extents);
        round->extents += extents->len;
    }
    scorer->waiting_extents += round->extents;
}

static const GArray *plan_of(const Scorer *scorer, const Round *round, guint score, guint scale)
{
    return round->plans->pdata[score * scorer->scales + scale];
}

/* The thesis assumes that nothing is evicted within a cycle, and so do we. */
static void fetch(Scorer *scorer, Round *round)
{
    for (guint scale = 0; scale < scorer->scales; scale++) {
        guint64 capacity = scaled_budget(round, scale) / PAGE_BYTES;

        for (guint i = 0; i < scorer->scores->len; i++) {
            Score *score = score_at(scorer, i);
            CacheResult result =
                cache_read(score->caches[scale], plan_of(scorer, round, i, scale), TRUE);
            score->memory[scale].fetched_pages += (double)result.missed_pages;
            cache_shrink(score->caches[scale], capacity);
        }
        cache_shrink(scorer->none->caches[scale], capacity);
    }
    scorer->history.budget_bytes += (double)round->budget_bytes;
    scorer->history.rounds++;
    round->fetched = TRUE;
}

/* How many of the demanded ranges are in the plan. One that is partly there counts in part. */
static double count_planned(const GArray *demand, const GArray *plan)
{
    double count = 0;

    for (guint i = 0, first = 0; i < demand->len; i++) {
        const Extent *need = &g_array_index(demand, Extent, i);
        guint32 pages = 0;

        for (guint j = first; j < plan->len; j++) {
            const Extent *have = &g_array_index(plan, Extent, j);
            if (have->file > need->file ||
                (have->file == need->file && have->first_page >= need->end_page))
                break;
            if (have->file < need->file || have->end_page <= need->first_page)
                first = j + 1;
            else
                pages +=
                    MIN(have->end_page, need->end_page) - MAX(have->first_page, need->first_page);
        }
        count += (double)pages / (need->end_page - need->first_page);
    }
    return count;
}

static void count_launch(MemoryTotals *totals, const GArray *demand, CacheResult result)
{
    totals->ranges += demand->len;
    totals->pages += (double)(result.hit_pages + result.missed_pages);
    totals->hit_pages += (double)result.hit_pages;
    totals->used_pages += (double)result.prefetched_pages;
}

static void run_launch(Scorer *scorer, const Round *round, const GArray *demand)
{
    /* The oracle's one cache is never shrunk: it holds all that anyone could know of. */
    CacheResult known = cache_read(scorer->oracle->caches[0], demand, FALSE);
    guint64 pages = known.hit_pages + known.missed_pages;

    for (guint scale = 0; scale < scorer->scales; scale++) {
        CacheResult bare = cache_read(scorer->none->caches[scale], demand, FALSE);
        guint64 best = MIN(known.hit_pages, scaled_budget(round, scale) / PAGE_BYTES);

        count_launch(&scorer->none->memory[scale], demand, bare);
        best = MAX(best, bare.hit_pages);
        for (guint i = 0; i < scorer->scores->len; i++) {
            Score *score = score_at(scorer, i);
            CacheResult result = cache_read(score->caches[scale], demand, FALSE);

            count_launch(&score->memory[scale], demand, result);
            score->memory[scale].planned_ranges +=
                count_planned(demand, plan_of(scorer, round, i, scale));
            /* After a restart the predictors know of files that the oracle has not yet seen. */
            best = MAX(best, result.hit_pages);
        }
        count_launch(&scorer->oracle->memory[scale], demand,
                     (CacheResult){best, pages - best, best - bare.hit_pages});
        scorer->oracle->memory[scale].fetched_pages += (double)(best - bare.hit_pages);
    }
}

static void release(Scorer *scorer, QueuedLaunch *launch)
{
    Round *round = launch->round;

    scorer->waiting_extents -= launch->demand ? launch->demand->len : 0;
    g_clear_pointer(&launch->demand, g_array_unref);
    g_free(launch);
    if (--round->launches > 0)
        return;
    scorer->waiting_extents -= round->extents;
    g_clear_pointer(&round->plans, g_ptr_array_unref);
    g_free(round);
}

void coverage_end_cycle(Scorer *scorer, gboolean all)
{
    const Pipeline *pipeline = scorer->pipeline;

    make_plans(scorer);
    scorer->round = NULL;
    for (QueuedLaunch *launch; (launch = g_queue_peek_head(&scorer->waiting));) {
        if (!all && !launch->over && pipeline->clock.model_s < launch->deadline_s &&
            scorer->waiting_extents <= MAX_WAITING_EXTENTS)
            return;
        if (!launch->round->fetched)
            fetch(scorer, launch->round);

        const App *app = catalog_app(pipeline->catalog, launch->app);
        if (app && launch->demand) {
            run_launch(scorer, launch->round, launch->demand);
        } else if (app) {
            /* It was not traced, so it is taken to have needed what it usually does. */
            g_autoptr(GArray) usual =
                extents_of_footprint(&app->footprint, pipeline->config->confidence);
            run_launch(scorer, launch->round, usual);
        }
        release(scorer, g_queue_pop_head(&scorer->waiting));
    }
}

void coverage_launch(Scorer *scorer, preload_app_id app)
{
    const Pipeline *pipeline = scorer->pipeline;

    if (scorer->waiting.length >= MAX_WAITING ||
        (!scorer->round &&
         rate_limit_wait_s(&scorer->planning_limit, scorer->history.cycles, 0) > 0))
        return;
    if (!scorer->round) {
        scorer->round = g_new0(Round, 1);
        scorer->round->budget_bytes = scorer->budget_bytes;
    }
    scorer->round->launches++;

    QueuedLaunch *launch = g_new(QueuedLaunch, 1);
    *launch = (QueuedLaunch){
        .app = app,
        .round = scorer->round,
        .deadline_s =
            pipeline->clock.model_s + pipeline->config->window_s + pipeline->config->cycle_s,
    };
    g_queue_push_tail(&scorer->waiting, launch);
}

static QueuedLaunch *find_open(const Scorer *scorer, preload_app_id app)
{
    for (const GList *link = scorer->waiting.tail; link; link = link->prev) {
        QueuedLaunch *launch = link->data;
        if (launch->app == app)
            return launch->over ? NULL : launch;
    }
    return NULL;
}

void coverage_learning(Scorer *scorer, const App *app, const Footprint *launch)
{
    QueuedLaunch *waiting = find_open(scorer, app->id);

    if (!waiting)
        return;
    /* The plans must not profit from the launch that they are judged on. */
    if (waiting->round == scorer->round)
        make_plans(scorer);
    waiting->over = TRUE;
    waiting->demand = extents_of_footprint(launch, 0);
    scorer->waiting_extents += waiting->demand->len;
}

void coverage_stop(Scorer *scorer, preload_app_id app)
{
    QueuedLaunch *waiting = find_open(scorer, app);

    if (waiting)
        waiting->over = TRUE;
}

void coverage_forget_app(Scorer *scorer, preload_app_id app)
{
    for (const GList *link = scorer->waiting.head; link; link = link->next) {
        QueuedLaunch *launch = link->data;
        if (launch->app == app) {
            launch->app = 0;
            launch->over = TRUE;
        }
    }
}

void coverage_forget_file(Scorer *scorer, preload_file_id file)
{
    Score *score;

    for (guint i = 0; (score = scorer_any(scorer, i)); i++) {
        for (guint scale = 0; scale < scorer->scales; scale++)
            cache_drop_file(score->caches[scale], file);
    }
}

void coverage_clear(Scorer *scorer)
{
    while (scorer->waiting.length > 0)
        release(scorer, g_queue_pop_head(&scorer->waiting));
    scorer->round = NULL;
}
