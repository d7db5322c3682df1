/* The scores as JSON, from which the table, the CSV and the page are all made. */
#include <math.h>

#include "scoring/scores.h"
#include "util/json.h"

void tally_put_hits(const Tally *tally, GString *json, const char *key)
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
        tally_put_hits(&score->total, json, "hit_at");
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
        tally_put_hits(&score->blocks[i], json, "hit_at");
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

static void put_predictor(const Scorer *scorer, guint index, GString *json, uid_t viewer)
{
    const Score *score = score_at(scorer, index);

    json_open(json, score->label, '{');
    json_put_text(json, "plugin", score->plugin);
    put_options(scorer, index, json);
    json_put_bool(json, "shadow", !score->drives);
    json_put_text(json, "failure", failure_shown_to(score->failure, viewer));
    put_results(scorer, score, json);
    comparison_put_interval(scorer, score, NULL, VERDICT_DEPTH, json, "hit_at_3");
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
            tally_put_hits(score_app(score_at(scorer, i), app->id), json,
                           score_at(scorer, i)->label);
        json_close(json, '}');
        json_close(json, '}');
    }
    json_close(json, ']');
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

    comparison_put_pairs(scorer, VERDICT_DEPTH, json);
    put_apps(scorer, json, viewer);
}

void scorer_report(Scorer *scorer, GString *json, uid_t viewer)
{
    json_open(json, NULL, '{');
    scorer_report_members(scorer, json, viewer);
    json_close(json, '}');
}
