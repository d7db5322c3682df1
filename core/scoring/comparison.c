/* Intervals and verdicts for one figure of two scores. */
#include <math.h>

#include "scoring/interval.h"
#include "scoring/scores.h"
#include "util/json.h"

/* Launches that follow each other are alike, so a block of them is one sample. With fewer blocks
 * than this, their spread says little. */
#define LEAST_BLOCKS 10
/* With fewer, traces must differ by nearly the same amount to give a verdict. */
#define FEW_TRACES 6

/* Of the first score's figure less the second's, for each launch. */
typedef struct {
    Interval pooled, by_trace;
    double launches;
    guint traces, above, below; /* those with launches, and those on each side of zero */
} Difference;

static double figure_of(const Tally *tally, guint figure)
{
    return figure == FIGURE_WAITED ? tally->waited_s : tally->hits[figure];
}

/* Only blocks that both saw whole are compared: one of them may have joined later. */
static void compare_blocks(const Scorer *scorer, const Score *a, const Score *b, guint figure,
                           Difference *difference)
{
    Sample samples[MAX_BLOCKS];
    guint count = 0;

    for (guint i = 0; i < MAX_BLOCKS; i++) {
        double all = scorer->blocks[i].launches;
        if (all == 0 || a->blocks[i].launches != all || (b && b->blocks[i].launches != all))
            continue;
        /* A block that is not yet full goes with the one before it. */
        if (count == 0 || all >= scorer->history.block_launches)
            samples[count++] = (Sample){0};
        samples[count - 1].count += all;
        samples[count - 1].sum +=
            figure_of(&a->blocks[i], figure) - (b ? figure_of(&b->blocks[i], figure) : 0);
        difference->launches += all;
    }
    difference->pooled = interval_of_mean(samples, count, LEAST_BLOCKS);
}

static double mean_of_trace(const Score *score, guint trace, guint figure)
{
    const Tally *tally = score ? &g_array_index(score->traces, Tally, trace) : NULL;

    return tally ? figure_of(tally, figure) / tally->launches : 0;
}

static Difference compare(const Scorer *scorer, const Score *a, const Score *b, guint figure)
{
    g_autofree Sample *samples = g_new(Sample, a->traces->len + 1);
    Difference difference = {0};

    for (guint i = 0; i < a->traces->len; i++) {
        double mean = mean_of_trace(a, i, figure) - mean_of_trace(b, i, figure);
        if (isfinite(mean))
            samples[difference.traces++] = (Sample){1, mean};
        difference.above += mean > 0;
        difference.below += mean < 0;
    }
    difference.by_trace = interval_of_mean(samples, difference.traces, 0);
    compare_blocks(scorer, a, b, figure, &difference);
    return difference;
}

/* Leaves the object open. A share cannot pass 1, and only a difference can be negative. */
static void open_interval(GString *json, const char *key, Interval interval, guint figure,
                          gboolean is_difference)
{
    double most = figure == FIGURE_WAITED ? INFINITY : 1;
    double least = is_difference ? -most : 0;

    json_open(json, key, '{');
    json_put_real(json, "mean", interval.mean);
    json_put_real(json, "low", MAX(least, interval.low));
    json_put_real(json, "high", MIN(most, interval.high));
}

void comparison_put_interval(const Scorer *scorer, const Score *a, const Score *b, guint figure,
                             GString *json, const char *key)
{
    Difference difference = compare(scorer, a, b, figure);

    open_interval(json, key, difference.pooled, figure, b != NULL);
    if (difference.traces > 1) {
        open_interval(json, "by_trace", difference.by_trace, figure, b != NULL);
        json_put_int(json, "traces", difference.traces);
        json_put_int(json, "above_zero", difference.above);
        json_put_int(json, "below_zero", difference.below);
        json_close(json, '}');
    }
    json_close(json, '}');
}

/* The mean and most traces must agree, since large wins on a few do not make up for losing on the
 * rest. Either may then be what is beyond chance: the second by a sign test, as six of six is. */
static int find_sign(const Difference *difference, Interval pooled)
{
    double lead = (double)difference->above - difference->below;
    double deviation = sqrt(difference->above + difference->below);

    if (difference->traces < 2)
        return interval_sign(pooled);
    if (lead * difference->by_trace.mean <= 0 ||
        (interval_sign(difference->by_trace) == 0 && fabs(lead) - 1 <= NORMAL_QUANTILE * deviation))
        return 0;
    return lead > 0 ? 1 : -1;
}

static const char *find_better(const Score *a, const Score *b, guint figure, int sign)
{
    if (sign == 0 || a->failure || b->failure)
        return NULL;
    return (sign > 0) == (figure != FIGURE_WAITED) ? a->label : b->label;
}

static char *word_verdict(const Score *a, const Score *b, const Difference *difference,
                          const char *better)
{
    if (better)
        return g_strconcat(better, " is better", NULL);
    if (a->failure || b->failure)
        return g_strconcat(a->failure ? a->label : b->label, " failed", NULL);
    if (difference->traces < 2 && isnan(difference->pooled.low))
        return g_strdup("too few launches to tell");
    if (difference->traces > 1 && difference->traces < FEW_TRACES &&
        MAX(difference->above, difference->below) == difference->traces)
        return g_strdup("too few traces to tell");
    return g_strdup("no clear difference");
}

static void put_pair(const Scorer *scorer, const Score *a, const Score *b, guint figure,
                     GString *json)
{
    Difference difference = compare(scorer, a, b, figure);
    Interval lasting = interval_for_every_look(difference.pooled, difference.launches);
    const char *better = find_better(a, b, figure, find_sign(&difference, difference.pooled));
    g_autofree char *verdict = word_verdict(a, b, &difference, better);

    json_open(json, NULL, '{');
    json_put_text(json, "a", a->label);
    json_put_text(json, "b", b->label);
    json_open(json, "difference", '{');
    if (figure == FIGURE_WAITED)
        comparison_put_interval(scorer, a, b, figure, json, "per_launch_s");
    for (guint i = 0; figure != FIGURE_WAITED && i < DEPTHS; i++)
        comparison_put_interval(scorer, a, b, i, json, depth_keys[i]);
    json_close(json, '}');
    json_put_int(json, "launches", (gint64)difference.launches);
    json_put_text(json, "better", better);
    json_put_text(json, "verdict", verdict);
    json_put_text(json, "advised", find_better(a, b, figure, find_sign(&difference, lasting)));
    json_close(json, '}');
}

void comparison_put_pairs(const Scorer *scorer, guint figure, GString *json)
{
    json_open(json, "pairs", '[');
    for (guint i = 0; i < scorer->scores->len; i++) {
        for (guint j = i + 1; j < scorer->scores->len; j++)
            put_pair(scorer, score_at(scorer, i), score_at(scorer, j), figure, json);
    }
    json_close(json, ']');
}
