#include "scoring/next-file.h"

#include <math.h>

#include "by-id.h"
#include "util/json.h"

/* Trees that share a slot lose each other's guess, which takes this many at once. */
#define TREE_SLOTS 4096

typedef struct {
    guint64 tree;
    preload_file_id file;
} Guess;

typedef struct {
    double until_s; /* 0 if the file is not awaited */
    double bytes;
} Awaited;

struct FileScore {
    FileTotals totals;
    Guess guesses[TREE_SLOTS];
    GArray *awaited; /* by file id */
};

FileScore *file_score_new(void)
{
    FileScore *score = g_new0(FileScore, 1);

    score->awaited = g_array_new(FALSE, TRUE, sizeof(Awaited));
    return score;
}

void file_score_free(FileScore *score)
{
    g_array_unref(score->awaited);
    g_free(score);
}

FileTotals *file_score_totals(FileScore *score)
{
    return &score->totals;
}

static Awaited *awaited_for(FileScore *score, preload_file_id file)
{
    return array_by_id(score->awaited, file);
}

static void note_arrival(FileScore *score, const struct preload_event *event)
{
    Awaited *awaited = awaited_for(score, event->file);

    if (event->time_s < awaited->until_s) {
        double lead_s = MAX(event->time_s - (awaited->until_s - FILE_PATIENCE_S), 0);
        guint bucket = (guint)lround(4 * log2(1 + lead_s * G_USEC_PER_SEC));

        score->totals.used_forecasts++;
        score->totals.used_bytes += MIN(awaited->bytes, (double)event->length);
        score->totals.lead_s += lead_s;
        score->totals.leads[MIN(bucket, LEAD_BUCKETS - 1)]++;
    }
    awaited->until_s = 0;
}

void file_score_open(FileScore *score, const struct preload_event *event, const Forecast *reply)
{
    Guess *guess = &score->guesses[event->tree % TREE_SLOTS];
    FileTotals *totals = &score->totals;
    double best = 0;

    totals->opens++;
    if (guess->tree == event->tree && guess->file) {
        totals->guesses++;
        totals->right_guesses += guess->file == event->file;
    }
    note_arrival(score, event);

    *guess = (Guess){event->tree, 0};
    for (guint i = 0; i < reply->ranges->len; i++) {
        const RangeForecast *range = &g_array_index(reply->ranges, RangeForecast, i);
        Awaited *awaited = awaited_for(score, range->file);

        if (range->probability > best) {
            best = range->probability;
            guess->file = range->file;
        }
        if (event->time_s >= awaited->until_s) {
            *awaited = (Awaited){event->time_s + FILE_PATIENCE_S, (double)range->length};
            totals->forecasts++;
            totals->bytes += awaited->bytes;
        }
    }
}

void file_score_forget(FileScore *score, preload_file_id file)
{
    if (file < score->awaited->len)
        awaited_for(score, file)->until_s = 0;
}

static double median_lead_s(const FileTotals *totals)
{
    double seen = 0;

    for (guint i = 0; i < LEAD_BUCKETS; i++) {
        seen += totals->leads[i];
        if (seen > 0 && 2 * seen >= totals->used_forecasts)
            return (exp2(i / 4.0) - 1) / G_USEC_PER_SEC;
    }
    return NAN;
}

void file_score_report(const FileScore *score, GString *json)
{
    const FileTotals *totals = &score->totals;

    json_open(json, "files", '{');
    json_put_int(json, "opens", (gint64)totals->opens);
    json_put_real(json, "next_file_accuracy", totals->right_guesses / totals->opens);
    json_put_real(json, "right_when_guessing", totals->right_guesses / totals->guesses);
    json_put_real(json, "foreseen", totals->used_forecasts / totals->opens);
    json_put_real(json, "forecasts_used", totals->used_forecasts / totals->forecasts);
    json_put_real(json, "bytes_hit", totals->used_bytes);
    json_put_real(json, "bytes_wasted", totals->bytes - totals->used_bytes);
    json_put_real(json, "mean_lead_s", totals->lead_s / totals->used_forecasts);
    json_put_real(json, "median_lead_s", median_lead_s(totals));
    json_close(json, '}');
}
