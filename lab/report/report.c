#include "lab/report/report.h"

#include <math.h>
#include <stdio.h>

#include "util/text.h"

/* With this many predictors, a row for each pair is too much to read. */
#define LEAST_OF_A_SWEEP 4

/* ---- Reading ---- */

GArray *report_entrants(JsonNode *report)
{
    JsonNode *predictors = reply_find(report, "predictors");
    JsonNode *waits = reply_find(report, "waiting.predictors");
    g_autoptr(GList) labels =
        predictors ? json_object_get_members(json_node_get_object(predictors)) : NULL;
    GArray *entrants = g_array_new(FALSE, FALSE, sizeof(Entrant));
    const Entrant baselines[] = {
        {"(no prefetching)", reply_find(report, "baselines.none"), TRUE, FALSE,
         reply_find(report, "waiting.no_daemon")},
        {"(oracle)", reply_find(report, "baselines.oracle"), TRUE, TRUE,
         reply_find(report, "waiting.oracle")},
    };

    for (const GList *link = labels; link; link = link->next) {
        JsonNode *scores = reply_member(predictors, link->data);
        Entrant entrant = {link->data, scores, FALSE,
                           reply_figure(scores, "calibration.expected") > 0,
                           reply_text(scores, "failure") ? NULL : reply_member(waits, link->data)};
        g_array_append_val(entrants, entrant);
    }
    return g_array_append_vals(entrants, baselines, G_N_ELEMENTS(baselines));
}

JsonNode *report_app_hits(JsonNode *app, const Entrant *predictor)
{
    return reply_member(reply_find(app, "hit_at"), predictor->label);
}

/* Of an interval, the one that verdicts go by: where there are several traces, it weighs them
 * alike. */
static JsonNode *weighed(JsonNode *node, const char *path)
{
    JsonNode *interval = reply_find(node, path);

    return reply_find(interval, "by_trace") ? reply_find(interval, "by_trace") : interval;
}

/* ---- Figures as text ---- */

char *format_percent(double share)
{
    return isnan(share) ? g_strdup("-") : g_strdup_printf("%.1f%%", 100 * share);
}

char *format_bytes(double bytes)
{
    return isnan(bytes) ? g_strdup("-") : text_size((guint64)bytes);
}

static char *format_seconds(double seconds)
{
    static const struct {
        double size_s, below_s;
        const char *name;
    } units[] = {{1e-3, 1, "ms"},
                 {1, 120, "s"},
                 {60, 7200, "min"},
                 {3600, 172800, "hours"},
                 {86400, INFINITY, "days"}};
    guint i = 0;

    if (!isfinite(seconds))
        return g_strdup("-");
    while (seconds >= units[i].below_s)
        i++;
    return g_strdup_printf("%.*f %s", seconds < 1e-3 ? 2 : 1, seconds / units[i].size_s,
                           units[i].name);
}

static char *format_count(double count)
{
    return isnan(count) ? g_strdup("-") : g_strdup_printf("%.0f", count);
}

static char *format_ratio(double ratio)
{
    return isfinite(ratio) ? g_strdup_printf("%.2f", ratio) : g_strdup("-");
}

static char *format_wait(JsonNode *computer)
{
    double seconds = reply_figure(computer, "waited_s");

    return isnan(seconds) ? g_strdup("-") : g_strdup_printf("%.1f s", seconds);
}

static char *format_interval(JsonNode *interval, double scale, gboolean has_sign)
{
    double low = scale * reply_figure(interval, "low"),
           high = scale * reply_figure(interval, "high");

    if (isnan(low))
        return g_strdup("-");
    return g_strdup_printf(has_sign ? "%+.1f to %+.1f" : "%.1f to %.1f", low, high);
}

/* ---- Tables ---- */

/* Takes the title and the table over. */
static Table *add_table(GPtrArray *tables, char *title, Table *table)
{
    table->title = title;
    g_ptr_array_add(tables, table);
    return table;
}

static void add_launch_row(Table *table, const Entrant *entrant, gboolean is_replay)
{
    JsonNode *scores = entrant->scores;
    JsonNode *hits = entrant->ranks ? reply_find(scores, "hit_at") : NULL;

    table_take(table, g_strconcat(entrant->label, reply_flag(scores, "shadow") ? " (shadow)" : "",
                                  reply_text(scores, "failure") ? " (failed)" : "", NULL));
    table_take(table, format_count(reply_figure(scores, "launches")));
    table_take(table, format_percent(reply_figure(hits, "1")));
    table_take(table, format_percent(reply_figure(hits, "3")));
    table_take(table, format_percent(reply_figure(hits, "5")));
    if (is_replay)
        table_take(table, format_wait(entrant->waiting));
    table_take(table, format_ratio(reply_figure(scores, "calibration.expected") /
                                   reply_figure(scores, "calibration.observed")));
    table_take(table, format_ratio(reply_figure(scores, "calibration.error")));
    table_take(table, format_seconds(reply_figure(scores, "cost.cpu_s")));
    table_take(table, format_bytes(reply_figure(scores, "cost.memory_bytes")));
}

/* A replay's bytes are those of its computers, so its simulated cache gives only shares. */
static void add_memory_row(Table *table, const Entrant *entrant, gboolean is_replay)
{
    JsonNode *memory = reply_find(entrant->scores, "memory");

    table_take(table, g_strdup(entrant->label));
    table_take(table, format_percent(reply_figure(memory, "hit_ratio")));
    table_take(table, format_percent(reply_figure(memory, "byte_hit_ratio")));
    if (is_replay)
        return;
    table_take(table, format_bytes(reply_figure(memory, "bytes_hit")));
    table_take(table, format_bytes(reply_figure(memory, "bytes_wasted")));
}

static void add_waiting_row(Table *table, const char *label, JsonNode *computer, JsonNode *waiting)
{
    table_take(table, g_strdup(label));
    table_take(table, format_wait(computer));
    table_take(table, format_interval(weighed(computer, "per_launch_s"), 1e3, FALSE));
    table_take(table, format_percent(1 - reply_figure(computer, "waited_s") /
                                             reply_figure(waiting, "no_daemon.waited_s")));
    table_take(table, format_percent(reply_figure(computer, "missing_share")));
    table_take(table, format_bytes(reply_figure(computer, "read_bytes")));
}

static void add_waiting_table(GPtrArray *tables, JsonNode *waiting, const GArray *entrants)
{
    char *title =
        g_strdup_printf("Waiting, with %s of memory, %s of large reads, and a disk of %g "
                        "ms, %g MB/s and depth %g",
                        SIZE(waiting, "memory_bytes"), SIZE(waiting, "streamed_bytes"),
                        1e3 * reply_figure(waiting, "seek_s"),
                        reply_figure(waiting, "bytes_per_s") / 1e6, reply_figure(waiting, "depth"));
    Table *table = add_table(tables, title,
                             table_new("predictor", ">waited", ">ms a launch", ">removed",
                                       ">missing", ">bytes read", NULL));

    ENTRANTS_FOREACH (entrants, entrant) {
        if (!entrant->baseline)
            add_waiting_row(table, entrant->label, entrant->waiting, waiting);
    }
    add_waiting_row(table, "(oracle)", reply_find(waiting, "oracle"), waiting);
    add_waiting_row(table, "(at exec alone)", reply_find(waiting, "at_exec"), waiting);
    add_waiting_row(table, "(no daemon)", reply_find(waiting, "no_daemon"), waiting);
}

static Table *add_launch_table(GPtrArray *tables, gboolean is_replay)
{
    Table *table = table_new("predictor", ">launches", ">hit@1", ">hit@3", ">hit@5", NULL);

    if (is_replay)
        table_add_column(table, ">waited");
    table_add_column(table, ">forecast/real");
    table_add_column(table, ">cal. error");
    table_add_column(table, ">CPU");
    table_add_column(table, ">memory");
    return add_table(tables, g_strdup("Launches"), table);
}

static void add_file_row(Table *table, const Entrant *entrant)
{
    JsonNode *files = reply_find(entrant->scores, "files");

    table_take(table, g_strdup(entrant->label));
    table_take(table, format_count(reply_figure(files, "opens")));
    table_take(table, format_percent(reply_figure(files, "next_file_accuracy")));
    table_take(table, format_percent(reply_figure(files, "foreseen")));
    table_take(table, format_seconds(reply_figure(files, "median_lead_s")));
    table_take(table, format_bytes(reply_figure(files, "bytes_hit")));
    table_take(table, format_bytes(reply_figure(files, "bytes_wasted")));
}

/* Whether the predictor has forecast launches; or for NULL, whether any has. */
static gboolean ranks(const GArray *entrants, const char *label)
{
    ENTRANTS_FOREACH (entrants, entrant) {
        if (entrant->ranks && !entrant->baseline && (!label || g_str_equal(entrant->label, label)))
            return TRUE;
    }
    return FALSE;
}

static gboolean is_of(JsonNode *pair, const char *label)
{
    return g_str_equal(reply_text(pair, "a"), label) || g_str_equal(reply_text(pair, "b"), label);
}

/* The pairs under `node`: all of them, or those of one predictor. `path` leads to a pair's
 * interval. */
static void add_pair_table(GPtrArray *tables, const char *title, JsonNode *node, const char *path,
                           double scale, const GArray *entrants, const char *only)
{
    gboolean is_pooled = FALSE, is_early = !ranks(entrants, NULL);

    REPLY_FOREACH (node, "pairs", pair)
        is_pooled |= reply_find(weighed(pair, path), "traces") != NULL;
    Table *table =
        add_table(tables, g_strconcat(title, is_pooled ? ", with traces weighed alike" : "", NULL),
                  table_new("pair", ">difference", ">95% interval", NULL));
    if (is_pooled)
        table_add_column(table, ">traces +/-");
    table_add_column(table, "verdict");
    REPLY_FOREACH (node, "pairs", pair) {
        const char *a = reply_text(pair, "a"), *b = reply_text(pair, "b");
        JsonNode *interval = weighed(pair, path);
        double mean = scale * reply_figure(interval, "mean");

        /* Until anything is ranked, the verdict says that it is too early. */
        if ((only && !is_of(pair, only)) ||
            !(is_early || (ranks(entrants, a) && ranks(entrants, b))))
            continue;
        table_cell(table, "%s - %s", a, b);
        table_take(table, isnan(mean) ? g_strdup("-") : g_strdup_printf("%+.1f", mean));
        table_take(table, format_interval(interval, scale, TRUE));
        if (is_pooled)
            table_cell(table, "%.0f/%.0f", reply_number(interval, "above_zero"),
                       reply_number(interval, "below_zero"));
        table_cell(table, "%s", reply_text(pair, "verdict"));
    }
}

void report_add_columns(Table *table, const GArray *entrants)
{
    ENTRANTS_FOREACH (entrants, entrant) {
        g_autofree char *header = g_strconcat(">", entrant->label, NULL);
        table_add_column(table, header);
    }
}

/* One row for each trace and user, with each predictor's hit@3, or else its seconds. */
static void add_trace_table(GPtrArray *tables, JsonNode *report, const GArray *ranked,
                            gboolean has_hits)
{
    Table *table = add_table(tables, g_strdup(has_hits ? "hit@3 by trace" : "Waiting by trace"),
                             table_new("<trace", ">launches", NULL));

    report_add_columns(table, ranked);
    REPLY_FOREACH (report, "trace.parts", part) {
        table_take(table,
                   g_strjoin(": ", reply_text(part, "trace"), reply_text(part, "user"), NULL));
        table_take(table, format_count(reply_figure(part, "launches")));
        ENTRANTS_FOREACH (ranked, entrant) {
            JsonNode *seconds = reply_member(reply_find(part, "waited_s"), entrant->label);
            if (has_hits)
                table_take(table,
                           format_percent(reply_figure(report_app_hits(part, entrant), "3")));
            else
                table_cell(table, "%.1f s", reply_figure(seconds, NULL));
        }
    }
}

static int compare_hits(gconstpointer first, gconstpointer second)
{
    double difference =
        reply_figure(weighed(((const Entrant *)second)->scores, "hit_at_3"), "mean") -
        reply_figure(weighed(((const Entrant *)first)->scores, "hit_at_3"), "mean");

    return (difference > 0) - (difference < 0);
}

static const char *find_verdict(JsonNode *report, const char *label, const char *other)
{
    REPLY_FOREACH (report, "pairs", pair) {
        if (is_of(pair, label) && is_of(pair, other))
            return g_strcmp0(reply_text(pair, "better"), other) == 0 ? "worse"
                                                                     : reply_text(pair, "verdict");
    }
    return "";
}

GArray *report_ranked(const GArray *entrants)
{
    GArray *ranked = g_array_sized_new(FALSE, FALSE, sizeof(Entrant), entrants->len);

    ENTRANTS_FOREACH (entrants, entrant) {
        if (entrant->ranks && !entrant->baseline)
            g_array_append_val(ranked, *entrant);
    }
    g_array_sort(ranked, compare_hits);
    return ranked;
}

static void add_ranked_table(GPtrArray *tables, const GArray *ranked, JsonNode *report)
{
    Table *table = add_table(
        tables,
        g_strconcat("Ranked by hit@3",
                    reply_length(report, "trace.parts") > 1 ? ", with traces weighed alike" : "",
                    NULL),
        table_new("predictor", ">hit@3", ">95% interval", ">waited", "beside the first", NULL));

    for (guint i = 0; i < ranked->len; i++) {
        const Entrant *entrant = &g_array_index(ranked, Entrant, i);
        JsonNode *hits = weighed(entrant->scores, "hit_at_3");

        table_take(table, g_strdup(entrant->label));
        table_take(table, format_percent(reply_figure(hits, "mean")));
        table_take(table, format_interval(hits, 100, FALSE));
        table_take(table, format_wait(entrant->waiting));
        table_take(table, g_strdup(i == 0 ? ""
                                          : find_verdict(report, entrant->label,
                                                         g_array_index(ranked, Entrant, 0).label)));
    }
}

GPtrArray *report_tables(JsonNode *report)
{
    GPtrArray *tables = g_ptr_array_new_with_free_func((GDestroyNotify)table_free);
    g_autoptr(GArray) entrants = report_entrants(report);
    JsonNode *bare = reply_find(report, "baselines.none.memory");
    g_autofree char *budget = format_bytes(reply_figure(bare, "budget_bytes"));
    JsonNode *waiting = reply_find(report, "waiting");
    Table *launches = add_launch_table(tables, waiting != NULL);
    g_autoptr(GArray) ranked = report_ranked(entrants);
    gboolean is_sweep = ranked->len >= LEAST_OF_A_SWEEP;
    gboolean is_pooled = reply_length(report, "trace.parts") > 1;

    if (is_pooled)
        add_trace_table(tables, report, ranked, TRUE);
    if (is_sweep)
        add_ranked_table(tables, ranked, report);
    else
        add_pair_table(tables, "Difference in hit@3, in points", report, "difference.3", 100,
                       entrants, NULL);
    if (reply_figure(waiting, "no_daemon.waited_s") > 0) {
        add_waiting_table(tables, waiting, entrants);
        if (is_pooled)
            add_trace_table(tables, report, ranked, FALSE);
        add_pair_table(tables, "Difference in waiting, in ms a launch", waiting,
                       "difference.per_launch_s", 1e3, entrants,
                       is_sweep ? g_array_index(ranked, Entrant, 0).label : NULL);
    }
    Table *memory = add_table(tables, g_strconcat("Simulated page cache of ", budget, NULL),
                              table_new("predictor", ">in the plan", ">in the cache",
                                        waiting ? NULL : ">bytes hit", ">bytes wasted", NULL));
    Table *files = add_table(tables, g_strdup("Files"),
                             table_new("predictor", ">opens", ">next file", ">foreseen",
                                       ">median lead", ">bytes hit", ">bytes wasted", NULL));

    ENTRANTS_FOREACH (entrants, entrant) {
        if (!entrant->baseline || entrant->ranks)
            add_launch_row(launches, entrant, waiting != NULL);
        if (reply_figure(bare, "bytes_needed") > 0 &&
            (entrant->baseline || entrant->ranks ||
             reply_figure(entrant->scores, "memory.bytes_fetched") > 0))
            add_memory_row(memory, entrant, waiting != NULL);
        if (reply_find(entrant->scores, "files"))
            add_file_row(files, entrant);
    }
    for (guint i = tables->len; i-- > 0;) {
        if (table_is_empty(tables->pdata[i]))
            g_ptr_array_remove_index(tables, i);
    }
    return tables;
}

char *report_summary(JsonNode *report)
{
    JsonNode *trace = reply_find(report, "trace");
    g_autofree char *span = format_seconds(reply_figure(trace, "span_s"));
    double launches = reply_figure(report, "launches");
    const char *noun = launches == 1 ? "launch" : "launches";

    if (!trace)
        return g_strdup_printf("%.0f %s scored live", launches, noun);
    return g_strdup_printf("%s: %.0f %s in %.0f events over %s, with a cycle of %g s",
                           reply_text(trace, "name"), launches, noun, reply_figure(trace, "events"),
                           span, reply_figure(trace, "cycle_s"));
}

char *report_ignored_keys(JsonNode *report)
{
    const char *keys = reply_text(report, "trace.no_effect");

    return keys ? g_strdup_printf("These have no effect in a replay: %s.", keys) : NULL;
}

GPtrArray *report_notes(JsonNode *report)
{
    GPtrArray *notes = g_ptr_array_new_with_free_func(g_free);
    JsonNode *apps = reply_find(report, "trace.assumed_apps");
    JsonNode *uses = reply_find(report, "trace.assumed_uses");
    guint parts = reply_length(report, "trace.parts");
    g_autofree char *warm_up = format_seconds(reply_figure(report, "trace.warm_up_s"));
    char *ignored = report_ignored_keys(report);

    if (ignored)
        g_ptr_array_add(notes, ignored);
    if (parts > 1)
        g_ptr_array_add(
            notes, g_strdup_printf("Pooled from %u replays, one for each trace and user.", parts));
    if (reply_figure(report, "trace.warm_up_s") > 0)
        g_ptr_array_add(
            notes, g_strdup_printf("The warm-up of %s was learned from, and not scored.", warm_up));
    if (reply_figure(apps, "count") > 0)
        g_ptr_array_add(notes, g_strdup_printf("Apps with no sizes in the trace: %.0f. Each is "
                                               "assumed to need %s (--assume-size).",
                                               reply_figure(apps, "count"), SIZE(apps, "bytes")));
    if (reply_figure(apps, "count") > 0 && reply_figure(report, "waiting.assumed_run_bytes") > 0)
        g_ptr_array_add(notes, g_strdup_printf("The trace has no files, so a launch is assumed to "
                                               "seek once for each %s.",
                                               SIZE(uses, "bytes")));
    if (reply_figure(uses, "count") > 0)
        g_ptr_array_add(notes,
                        g_strdup_printf("Uses with no length: %.0f. Each is assumed to be %s.",
                                        reply_figure(uses, "count"), SIZE(uses, "bytes")));
    REPLY_FOREACH (report, "trace.notes", note)
        g_ptr_array_add(notes, json_node_dup_string(note));
    return notes;
}

/* Texts in the report are inert already: the JSON writer sees to that. */
void report_print(JsonNode *report)
{
    g_autoptr(GPtrArray) tables = report_tables(report);
    g_autoptr(GPtrArray) notes = report_notes(report);
    g_autofree char *summary = report_summary(report);

    puts(summary);
    for (guint i = 0; i < tables->len; i++)
        table_print(tables->pdata[i]);
    for (guint i = 0; i < notes->len; i++)
        printf("%s%s\n", i == 0 ? "\n" : "", (const char *)notes->pdata[i]);
}
