/* The figures that a Scorer keeps, for the files that count, save, report and add them. Counts are
 * doubles, as they are in the state file. Only the main thread uses it. */
#pragma once

#include "scoring/cache.h"
#include "scoring/calibration.h"
#include "scoring/next-file.h"
#include "scoring/scorer.h"
#include "util/rate-limit.h"

/* A hit is counted at each of these depths. Verdicts go by the middle one. */
#define DEPTHS 3
#define VERDICT_DEPTH 1
static const guint depths[DEPTHS] = {1, 3, 5};
static const char *const depth_keys[DEPTHS] = {"1", "3", "5"};
/* A figure that can be compared is the index of a depth, or this for the seconds waited. */
#define FIGURE_WAITED DEPTHS

/* The budget itself comes first, and is the only one that is simulated live. */
#define SCALES 7
static const double budget_scales[SCALES] = {1, 1.0 / 16, 1.0 / 8, 1.0 / 4, 1.0 / 2, 2, 4};

/* When all blocks are full, neighbours are joined, so that blocks grow with the history. */
#define MAX_BLOCKS 128
#define FIRST_BLOCK_LAUNCHES 10

typedef struct {
    double launches;
    double hits[DEPTHS];
    double waited_s; /* only a replay knows it */
} Tally;
#define SAVED_TALLY_BYTES offsetof(Tally, waited_s)

typedef struct {
    double ranges, planned_ranges; /* thesis 6.1.1 */
    double pages, hit_pages;
    double fetched_pages, used_pages;
} MemoryTotals;

/* One predictor's figures, or a baseline's. */
typedef struct {
    char *label;
    char *plugin;
    Forecast *forecast; /* as it stood when the cycle began */
    Tally total;
    Tally blocks[MAX_BLOCKS];
    GArray *apps;   /* Tally, by app id */
    GArray *traces; /* Tally, for each of the replays that it is the sum of */
    Calibration calibration;
    PageCache *caches[SCALES];
    MemoryTotals memory[SCALES];
    FileScore *files; /* NULL unless it follows opens */

    gboolean drives;
    char *failure;
    double cpu_s, heap_bytes; /* NAN unless measured */
} Score;

typedef struct {
    double wall_s; /* of its first launch */
    double launches;
} Block;

typedef struct {
    double cycles;
    double block_launches, block_count;
    double budget_bytes, rounds; /* summed over the cycles that were simulated */
} History;

typedef enum {
    APP_RANKED = 1 << 0, /* known and not running when the cycle began */
    APP_LAUNCHED = 1 << 1,
} AppMarks;

typedef struct Round Round;

struct Scorer {
    Pipeline *pipeline;
    GPtrArray *scores; /* in the order of the pipeline's predictors */
    Score *none, *oracle;
    History history;
    Block blocks[MAX_BLOCKS];
    GArray *marks; /* AppMarks in a byte, for this cycle, by app id */
    gboolean weighed;
    RankedFunc on_ranked; /* may be NULL */
    void *ranked_data;

    guint scales;
    gboolean sparing;
    RateLimit planning_limit; /* its clock is History.cycles */
    guint64 budget_bytes;
    Round *round;   /* this cycle's plans, if anything was launched in it */
    GQueue waiting; /* launches that are yet to go through the caches, oldest first */
    guint64 waiting_extents;
};

Score *score_new(const char *label, const char *plugin);
Tally *score_app(Score *score, preload_app_id app);
void tally_add(Tally *tally, const Tally *more);
void tally_put_hits(const Tally *tally, GString *json, const char *key);
/* Counts launches in the history, and returns their block. */
guint scorer_place_in_history(Scorer *scorer, double wall_s, double launches);
/* Makes `scores` match the pipeline's predictors. */
void scorer_follow(Scorer *scorer);
/* Does that, and takes each predictor's word for its memory, unless it has been weighed. */
void scorer_ask_memory(Scorer *scorer);

static inline Score *score_at(const Scorer *scorer, guint index)
{
    return scorer->scores->pdata[index];
}

/* The predictors' scores, and then the baselines'. NULL after those. */
static inline Score *scorer_any(const Scorer *scorer, guint index)
{
    guint count = scorer->scores->len;

    if (index < count)
        return score_at(scorer, index);
    if (index == count)
        return scorer->none;
    return index == count + 1 ? scorer->oracle : NULL;
}

/* comparison.c. The first puts the mean for each launch of a's figure, less b's unless b is NULL.
 */
void comparison_put_interval(const Scorer *scorer, const Score *a, const Score *b, guint figure,
                             GString *json, const char *key);
void comparison_put_pairs(const Scorer *scorer, guint figure, GString *json);

/* coverage.c */
void coverage_launch(Scorer *scorer, preload_app_id app);
void coverage_learning(Scorer *scorer, const App *app, const Footprint *launch);
void coverage_stop(Scorer *scorer, preload_app_id app);
/* With `all`, waits for no footprint. */
void coverage_end_cycle(Scorer *scorer, gboolean all);
void coverage_forget_app(Scorer *scorer, preload_app_id app);
void coverage_forget_file(Scorer *scorer, preload_file_id file);
void coverage_clear(Scorer *scorer);
