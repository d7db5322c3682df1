#include "programs/preloadctl/measure-arms.h"

#include <math.h>

#include "lab/report/table.h"
#include "scoring/interval.h"
#include "util/json.h"

static const struct {
    const char *key, *title, *praise;
} figures[FIGURES] = {
    {"fetch_s", "fetch", "is faster"},
    {"fetch_cpu_s", "its CPU", "takes less"},
    {"launch_ahead_s", "launch, fetched ahead", "is faster"},
    {"launch_at_exec_s", "launch, fetched at exec", "is faster"},
};

/* Of the timings from `a` on, less those of the same rounds from `b` on, unless that is NULL. */
static Interval put_interval(GString *json, const Timing *a, const Timing *b, guint figure,
                             guint rounds, gsize stride)
{
    g_autofree Sample *samples = g_new(Sample, rounds);

    for (guint i = 0; i < rounds; i++)
        samples[i] =
            (Sample){1, a[i * stride].seconds[figure] - (b ? b[i * stride].seconds[figure] : 0)};
    Interval interval = interval_of_mean(samples, rounds, 0);
    json_open(json, figures[figure].key, '{');
    json_put_real(json, "mean", interval.mean);
    json_put_real(json, "low", interval.low);
    json_put_real(json, "high", interval.high);
    return interval;
}

static void put_pair(GString *json, char *const *arms, guint a, guint b, const Timing *timings,
                     guint rounds)
{
    json_open(json, NULL, '{');
    json_put_text(json, "a", arms[a]);
    json_put_text(json, "b", arms[b]);
    for (guint figure = 0; figure < FIGURES; figure++) {
        int sign = interval_sign(put_interval(json, timings + a, timings + b, figure, rounds,
                                              g_strv_length((GStrv)arms)));
        json_put_text(json, "better", sign == 0 ? NULL : arms[sign < 0 ? a : b]);
        json_close(json, '}');
    }
    json_close(json, '}');
}

void arms_put_json(GString *json, char *const *arms, const Timing *timings, guint rounds)
{
    guint count = g_strv_length((GStrv)arms);

    json_open(json, "arms", '[');
    for (guint arm = 0; arm < count; arm++) {
        json_open(json, NULL, '{');
        json_put_text(json, "name", arms[arm]);
        for (guint figure = 0; figure < FIGURES; figure++) {
            put_interval(json, timings + arm, NULL, figure, rounds, count);
            json_close(json, '}');
        }
        json_close(json, '}');
    }
    json_close(json, ']');
    json_open(json, "pairs", '[');
    for (guint a = 0; a < count; a++) {
        for (guint b = a + 1; b < count; b++)
            put_pair(json, arms, a, b, timings, rounds);
    }
    json_close(json, ']');
}

static char *format_ms(JsonNode *interval, gboolean has_sign)
{
    double mean = 1e3 * reply_figure(interval, "mean");
    double margin = 1e3 * reply_figure(interval, "high") - mean;

    if (isnan(margin))
        return g_strdup("-");
    return g_strdup_printf(has_sign ? "%+.1f +/- %.1f" : "%.1f +/- %.1f", mean, margin);
}

void arms_show(JsonNode *result)
{
    g_autoptr(Table) arms = table_new("arm", NULL);
    g_autoptr(Table) pairs = table_new("pair", "figure", ">difference", "verdict", NULL);

    arms->title = g_strdup("Means in ms, with 95% intervals");
    pairs->title = g_strdup("Differences within each round");
    for (guint i = 0; i < FIGURES; i++) {
        g_autofree char *header = g_strconcat(">", figures[i].title, NULL);
        table_add_column(arms, header);
    }
    REPLY_FOREACH (result, "arms", arm) {
        table_cell(arms, "%s", reply_text(arm, "name"));
        for (guint i = 0; i < FIGURES; i++)
            table_take(arms, format_ms(reply_find(arm, figures[i].key), FALSE));
    }
    REPLY_FOREACH (result, "pairs", pair) {
        for (guint i = 0; i < FIGURES; i++) {
            JsonNode *difference = reply_find(pair, figures[i].key);
            table_cell(pairs, "%s - %s", reply_text(pair, "a"), reply_text(pair, "b"));
            table_cell(pairs, "%s", figures[i].title);
            table_take(pairs, format_ms(difference, TRUE));
            if (reply_text(difference, "better"))
                table_cell(pairs, "%s %s", reply_text(difference, "better"), figures[i].praise);
            else
                table_cell(pairs, reply_find(difference, "mean") ? "no clear difference"
                                                                 : "no scanner hears execs");
        }
    }
    table_print(arms);
    table_print(pairs);
}
