/* The scores as JSON, from which the table, the CSV and the page are all made. */
#include <math.h>

#include "scoring/bootstrap.h"
#include "scoring/scores.h"
#include "util/json.h"

static const char *const depth_keys[DEPTHS] = {"1", "3", "5"};

static void put_hits(GString *json, const char *key, const Tally *tally)
{
    json_open(json, key, '{');
    for (guint i = 0; i < DEPTHS; i++)
        json_put_real(json, depth_keys[i], tally->hits[i] / tally->launches);
    json_close(json, '}');
}

static void put_bytes(GString *json, const char *key, double bytes)
{
    if (isfinite(bytes))
        json_put_int(json, key, (gint64)CLAMP(bytes, 0, 0x1p62));
    else
        json_put_text(json, key, NULL);
}

static void put_memory(const Scorer *scorer, const Score *score, guint scale, GString *json,
                       const char *key)
{
    const MemoryTotals *totals = &score->memory[scale];
    const History *history = &scorer->history;
    const double page_bytes = PAGE_BYTES;

    json_open(json, key, '{');
    put_bytes(json, "budget_bytes", history->budget_bytes / history->rounds * budget_scales[scale]);
    json_put_real(json, "hit_ratio",
                  score == scorer->oracle ? NAN : totals->planned_ranges / totals->ranges);
    json_put_real(json, "byte_hit_ratio", totals->hit_pages / totals->pages);
    put_bytes(json, "bytes_needed", totals->pages * page_bytes);
    put_bytes(json, "bytes_hit", totals->hit_pages * page_bytes);
    put_bytes(json, "bytes_fetched", totals->fetched_pages * page_bytes);
    put_bytes(json, "bytes_wasted", (totals->fetched_pages - totals->used_pages) * page_bytes);
    json_close(json, '}');
}

static void put_results(const Scorer *scorer, const Score *score, GString *json)
{
    static const guint ascending[SCALES] = {1, 2, 3, 4, 0, 5, 6};

    json_put_int(json, "launches", (gint64)score->total.launches);
    if (score != scorer->none)
        put_hits(json, "hit_at", &score->total);
    put_memory(scorer, score, 0, json, "memory");
    if (scorer->scales == 1)
        return;
    json_open(json, "curve", '[');
    for (guint i = 0; i < SCALES; i++)
        put_memory(scorer, score, ascending[i], json, NULL);
    json_close(json, ']');
}

static void put_timeline(const Scorer *scorer, const Score *score, GString *json)
{
    json_open(json, "timeline", '[');
    for (guint i = 0; i < MAX_BLOCKS; i++) {
        if (score->blocks[i].launches == 0 || scorer->blocks[i].launches == 0)
            continue;
        json_open(json, NULL, '{');
        json_put_int(json, "time", (gint64)scorer->blocks[i].wall_s);
        json_put_int(json, "launches", (gint64)score->blocks[i].launches);
        put_hits(json, "hit_at", &score->blocks[i]);
        json_close(json, '}');
    }
    json_close(json, ']');
}

static void put_options(const Scorer *scorer, guint index, GString *json)
{
    const InstanceConfig *instance = config_predictor_at(scorer->pipeline->config, index);

    json_open(json, "options", '{');
    for (const struct preload_option *option = instance->plugin->descriptor.options; option->name;
         option++)
        json_put_text(json, option->name, g_hash_table_lookup(instance->options, option->name));
    json_close(json, '}');
}

/* Only blocks that both saw whole are compared: one of them may have joined later. */
static Interval compare(const Scorer *scorer, const Score *a, const Score *b, guint depth,
                        double *launches)
{
    BlockSum sums[MAX_BLOCKS];
    guint count = 0;

    *launches = 0;
    for (guint i = 0; i < MAX_BLOCKS; i++) {
        double all = scorer->blocks[i].launches;
        if (all == 0 || a->blocks[i].launches != all || b->blocks[i].launches != all)
            continue;
        /* A block that is not yet full goes with the one before it. */
        if (count == 0 || all >= scorer->history.block_launches)
            sums[count++] = (BlockSum){0};
        sums[count - 1].launches += all;
        sums[count - 1].sum += a->blocks[i].hits[depth] - b->blocks[i].hits[depth];
        *launches += all;
    }
    return bootstrap_mean(sums, count);
}

static void put_interval(GString *json, const char *key, Interval interval, double least)
{
    json_open(json, key, '{');
    json_put_real(json, "mean", interval.mean);
    json_put_real(json, "low", MAX(least, interval.low));
    json_put_real(json, "high", MIN(1, interval.high));
    json_close(json, '}');
}

static void put_predictor(const Scorer *scorer, guint index, GString *json, uid_t viewer)
{
    const Score *score = score_at(scorer, index);

    json_open(json, score->label, '{');
    json_put_text(json, "plugin", score->plugin);
    put_options(scorer, index, json);
    json_put_bool(json, "shadow", !score->drives);
    json_put_text(json, "failure", failure_shown_to(score->failure, viewer));
    put_results(scorer, score, json);
    /* The baseline never has a hit. */
    put_interval(json, "hit_at_3",
                 compare(scorer, score, scorer->none, VERDICT_DEPTH, &(double){0}), 0);
    calibration_report(&score->calibration, json);
    if (score->files)
        file_score_report(score->files, json);
    json_open(json, "cost", '{');
    json_put_real(json, "cpu_s", score->cpu_s);
    put_bytes(json, "memory_bytes", score->heap_bytes);
    json_close(json, '}');
    put_timeline(scorer, score, json);
    json_close(json, '}');
}

static void put_verdict(const Score *a, const Score *b, Interval interval, GString *json)
{
    const Score *better = interval.low > 0 ? a : NULL;
    const char *undecided =
        isnan(interval.low) ? "too few launches to tell" : "no clear difference";

    better = interval.high < 0 ? b : better;
    g_autofree char *decided = better ? g_strconcat(better->label, " is better", NULL) : NULL;
    json_put_text(json, "better", better ? better->label : NULL);
    json_put_text(json, "verdict", better ? decided : undecided);
}

static void put_pair(const Scorer *scorer, const Score *a, const Score *b, GString *json)
{
    Interval intervals[DEPTHS];
    double launches;

    json_open(json, NULL, '{');
    json_put_text(json, "a", a->label);
    json_put_text(json, "b", b->label);
    json_open(json, "difference", '{');
    for (guint i = 0; i < DEPTHS; i++) {
        intervals[i] = compare(scorer, a, b, i, &launches);
        put_interval(json, depth_keys[i], intervals[i], -1);
    }
    json_close(json, '}');
    json_put_int(json, "launches", (gint64)launches);
    put_verdict(a, b, intervals[VERDICT_DEPTH], json);
    json_close(json, '}');
}

static void put_apps(Scorer *scorer, GString *json, uid_t viewer)
{
    json_open(json, "apps", '[');
    CATALOG_FOREACH_APP (scorer->pipeline->catalog, app) {
        double launches = score_app(scorer->none, app->id)->launches;
        if (launches == 0 || (viewer != 0 && !app_has_user(app, viewer)))
            continue;
        json_open(json, NULL, '{');
        json_put_text(json, "path", app->name);
        json_put_int(json, "launches", (gint64)launches);
        json_open(json, "hit_at", '{');
        for (guint i = 0; i < scorer->scores->len; i++)
            put_hits(json, score_at(scorer, i)->label, score_app(score_at(scorer, i), app->id));
        json_close(json, '}');
        json_close(json, '}');
    }
    json_close(json, ']');
}

void scorer_report_hits(const Scorer *scorer, GString *json)
{
    json_put_int(json, "launches", (gint64)scorer->none->total.launches);
    json_open(json, "hit_at", '{');
    for (guint i = 0; i < scorer->scores->len; i++)
        put_hits(json, score_at(scorer, i)->label, &score_at(scorer, i)->total);
    json_close(json, '}');
}

void scorer_report_members(Scorer *scorer, GString *json, uid_t viewer)
{
    scorer_ask_memory(scorer);
    json_put_int(json, "launches", (gint64)scorer->none->total.launches);
    json_put_int(json, "cycles", (gint64)scorer->history.cycles);

    json_open(json, "predictors", '{');
    for (guint i = 0; i < scorer->scores->len; i++)
        put_predictor(scorer, i, json, viewer);
    json_close(json, '}');

    json_open(json, "baselines", '{');
    json_open(json, "none", '{');
    put_results(scorer, scorer->none, json);
    json_close(json, '}');
    json_open(json, "oracle", '{');
    put_results(scorer, scorer->oracle, json);
    json_close(json, '}');
    json_close(json, '}');

    json_open(json, "pairs", '[');
    for (guint i = 0; i < scorer->scores->len; i++) {
        for (guint j = i + 1; j < scorer->scores->len; j++)
            put_pair(scorer, score_at(scorer, i), score_at(scorer, j), json);
    }
    json_close(json, ']');
    put_apps(scorer, json, viewer);
}

void scorer_report(Scorer *scorer, GString *json, uid_t viewer)
{
    json_open(json, NULL, '{');
    scorer_report_members(scorer, json, viewer);
    json_close(json, '}');
}
