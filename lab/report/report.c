#include "lab/report/report.h"

#include <math.h>

#include "util/text.h"

/* With this many predictors, a row for each pair is too much to read. */
#define LEAST_OF_A_SWEEP 4

/* ---- Reading ---- */

static JsonNode *find(JsonObject *object, const char *path)
{
    g_auto(GStrv) keys = g_strsplit(path, "/", -1);
    JsonNode *node = NULL;

    for (guint i = 0; keys[i]; i++) {
        node = object ? json_object_get_member(object, keys[i]) : NULL;
        object = node && JSON_NODE_HOLDS_OBJECT(node) ? json_node_get_object(node) : NULL;
    }
    return node;
}

JsonObject *report_object(JsonObject *object, const char *path)
{
    JsonNode *node = find(object, path);

    return node && JSON_NODE_HOLDS_OBJECT(node) ? json_node_get_object(node) : NULL;
}

double report_number(JsonObject *object, const char *path)
{
    JsonNode *node = find(object, path);

    return node && JSON_NODE_HOLDS_VALUE(node) ? json_node_get_double(node) : NAN;
}

const char *report_text(JsonObject *object, const char *path)
{
    JsonNode *node = find(object, path);
    const char *text = node && JSON_NODE_HOLDS_VALUE(node) ? json_node_get_string(node) : NULL;

    return text ? text : "";
}

static GList *elements(JsonObject *object, const char *path)
{
    JsonNode *node = find(object, path);

    return node && JSON_NODE_HOLDS_ARRAY(node) ? json_array_get_elements(json_node_get_array(node))
                                               : NULL;
}

GPtrArray *report_list(JsonObject *object, const char *path)
{
    g_autoptr(GList) nodes = elements(object, path);
    GPtrArray *list = g_ptr_array_new();

    for (const GList *link = nodes; link; link = link->next) {
        if (JSON_NODE_HOLDS_OBJECT(link->data))
            g_ptr_array_add(list, json_node_get_object(link->data));
    }
    return list;
}

GArray *report_entrants(JsonObject *report)
{
    JsonObject *predictors = report_object(report, "predictors");
    JsonObject *waits = report_object(report, "waiting/predictors");
    g_autoptr(GList) labels = predictors ? json_object_get_members(predictors) : NULL;
    GArray *entrants = g_array_new(FALSE, FALSE, sizeof(Entrant));
    const Entrant baselines[] = {
        {"(no prefetching)", report_object(report, "baselines/none"), TRUE, FALSE,
         report_object(report, "waiting/no_daemon")},
        {"(oracle)", report_object(report, "baselines/oracle"), TRUE, TRUE},
    };

    for (const GList *link = labels; link; link = link->next) {
        JsonObject *scores = json_object_get_object_member(predictors, link->data);
        Entrant entrant = {link->data, scores, FALSE,
                           report_number(scores, "calibration/expected") > 0,
                           waits && json_object_has_member(waits, link->data)
                               ? json_object_get_object_member(waits, link->data)
                               : NULL};
        g_array_append_val(entrants, entrant);
    }
    return g_array_append_vals(entrants, baselines, G_N_ELEMENTS(baselines));
}

JsonObject *report_app_hits(JsonObject *app, const Entrant *predictor)
{
    return json_object_get_object_member(report_object(app, "hit_at"), predictor->label);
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

static char *format_wait(JsonObject *computer)
{
    double seconds = report_number(computer, "waited_s");

    return isnan(seconds) ? g_strdup("-") : g_strdup_printf("%.1f s", seconds);
}

/* ---- Sheets ---- */

static void sheet_free(Sheet *sheet)
{
    g_ptr_array_unref(sheet->cells);
    g_free(sheet->title);
    g_free(sheet);
}

static Sheet *add_sheet(GPtrArray *sheets, Sheet layout)
{
    layout.cells = g_ptr_array_new_with_free_func(g_free);
    g_ptr_array_add(sheets, g_memdup2(&layout, sizeof layout));
    return sheets->pdata[sheets->len - 1];
}

static void put(Sheet *sheet, char *cell)
{
    g_ptr_array_add(sheet->cells, cell);
}

static void add_launch_row(Sheet *sheet, const Entrant *entrant, gboolean is_replay)
{
    JsonObject *scores = entrant->scores;
    JsonObject *hits = entrant->ranks ? report_object(scores, "hit_at") : NULL;

    put(sheet, g_strconcat(entrant->label, report_number(scores, "shadow") > 0 ? " (shadow)" : "",
                           *report_text(scores, "failure") ? " (failed)" : "", NULL));
    put(sheet, format_count(report_number(scores, "launches")));
    put(sheet, format_percent(report_number(hits, "1")));
    put(sheet, format_percent(report_number(hits, "3")));
    put(sheet, format_percent(report_number(hits, "5")));
    if (is_replay)
        put(sheet, format_wait(entrant->waiting));
    put(sheet, format_ratio(report_number(scores, "calibration/expected") /
                            report_number(scores, "calibration/observed")));
    put(sheet, format_ratio(report_number(scores, "calibration/error")));
    put(sheet, format_seconds(report_number(scores, "cost/cpu_s")));
    put(sheet, format_bytes(report_number(scores, "cost/memory_bytes")));
}

static void add_memory_row(Sheet *sheet, const Entrant *entrant)
{
    JsonObject *memory = report_object(entrant->scores, "memory");

    put(sheet, g_strdup(entrant->label));
    put(sheet, format_percent(report_number(memory, "hit_ratio")));
    put(sheet, format_percent(report_number(memory, "byte_hit_ratio")));
    put(sheet, format_bytes(report_number(memory, "bytes_hit")));
    put(sheet, format_bytes(report_number(memory, "bytes_wasted")));
}

static void add_waiting_row(Sheet *sheet, const char *label, JsonObject *computer,
                            JsonObject *waiting)
{
    put(sheet, g_strdup(label));
    put(sheet, format_wait(computer));
    put(sheet, format_percent(1 - report_number(computer, "waited_s") /
                                      report_number(waiting, "no_daemon/waited_s")));
    put(sheet, format_percent(report_number(computer, "missing_share")));
    put(sheet, format_bytes(report_number(computer, "read_bytes")));
}

static void add_waiting_sheet(GPtrArray *sheets, JsonObject *waiting, const GArray *entrants)
{
    if (!(report_number(waiting, "no_daemon/waited_s") > 0))
        return;
    g_autofree char *memory = format_bytes(report_number(waiting, "memory_bytes"));
    g_autofree char *streamed = format_bytes(report_number(waiting, "streamed_bytes"));
    char *title = g_strdup_printf("Waiting, with %s of memory, %s of large reads, and a disk of %g "
                                  "ms and %.0f MB/s",
                                  memory, streamed, 1e3 * report_number(waiting, "seek_s"),
                                  report_number(waiting, "bytes_per_s") / 1e6);
    Sheet *sheet = add_sheet(
        sheets, (Sheet){title, {"predictor", ">waited", ">removed", ">missing", ">bytes read"}});

    for (guint i = 0; i < entrants->len; i++) {
        const Entrant *entrant = &g_array_index(entrants, Entrant, i);
        if (!entrant->baseline)
            add_waiting_row(sheet, entrant->label, entrant->waiting, waiting);
    }
    add_waiting_row(sheet, "(at exec alone)", report_object(waiting, "at_exec"), waiting);
    add_waiting_row(sheet, "(no daemon)", report_object(waiting, "no_daemon"), waiting);
}

static Sheet *add_launch_sheet(GPtrArray *sheets, gboolean is_replay)
{
    static const char *const headers[] = {"predictor", ">launches", ">hit@1",         ">hit@3",
                                          ">hit@5",    ">waited",   ">forecast/real", ">cal. error",
                                          ">CPU",      ">memory"};
    Sheet layout = {g_strdup("Launches")};

    for (guint i = 0, column = 0; i < G_N_ELEMENTS(headers); i++) {
        if (is_replay || !g_str_equal(headers[i], ">waited"))
            layout.headers[column++] = headers[i];
    }
    return add_sheet(sheets, layout);
}

static void add_file_row(Sheet *sheet, const Entrant *entrant)
{
    JsonObject *files = report_object(entrant->scores, "files");

    put(sheet, g_strdup(entrant->label));
    put(sheet, format_count(report_number(files, "opens")));
    put(sheet, format_percent(report_number(files, "next_file_accuracy")));
    put(sheet, format_percent(report_number(files, "foreseen")));
    put(sheet, format_seconds(report_number(files, "median_lead_s")));
    put(sheet, format_bytes(report_number(files, "bytes_hit")));
    put(sheet, format_bytes(report_number(files, "bytes_wasted")));
}

static gboolean ranks(const GArray *entrants, const char *label)
{
    for (guint i = 0; i < entrants->len; i++) {
        if (g_str_equal(g_array_index(entrants, Entrant, i).label, label))
            return g_array_index(entrants, Entrant, i).ranks;
    }
    return FALSE;
}

static void add_pair_row(Sheet *sheet, JsonObject *pair)
{
    double mean = 100 * report_number(pair, "difference/3/mean");
    double low = 100 * report_number(pair, "difference/3/low");
    double high = 100 * report_number(pair, "difference/3/high");

    put(sheet, g_strconcat(report_text(pair, "a"), " - ", report_text(pair, "b"), NULL));
    put(sheet, isnan(mean) ? g_strdup("-") : g_strdup_printf("%+.1f", mean));
    put(sheet, isnan(low) ? g_strdup("-") : g_strdup_printf("%+.1f to %+.1f", low, high));
    put(sheet, g_strdup(report_text(pair, "verdict")));
}

static int compare_hits(gconstpointer first, gconstpointer second)
{
    double difference = report_number(((const Entrant *)second)->scores, "hit_at/3") -
                        report_number(((const Entrant *)first)->scores, "hit_at/3");

    return (difference > 0) - (difference < 0);
}

static const char *find_verdict(const GPtrArray *pairs, const char *label, const char *other)
{
    for (guint i = 0; i < pairs->len; i++) {
        const char *const both[] = {report_text(pairs->pdata[i], "a"),
                                    report_text(pairs->pdata[i], "b"), NULL};
        if (g_strv_contains(both, label) && g_strv_contains(both, other))
            return *report_text(pairs->pdata[i], "better")
                       ? "worse"
                       : report_text(pairs->pdata[i], "verdict");
    }
    return "";
}

static GArray *rank_entrants(const GArray *entrants)
{
    GArray *ranked = g_array_new(FALSE, FALSE, sizeof(Entrant));

    for (guint i = 0; i < entrants->len; i++) {
        const Entrant *entrant = &g_array_index(entrants, Entrant, i);
        if (entrant->ranks && !entrant->baseline)
            g_array_append_val(ranked, *entrant);
    }
    g_array_sort(ranked, compare_hits);
    return ranked;
}

static void add_ranked_sheet(GPtrArray *sheets, const GArray *ranked, const GPtrArray *pairs)
{
    Sheet *sheet = add_sheet(
        sheets, (Sheet){g_strdup("Ranked by hit@3"),
                        {"predictor", ">hit@3", ">95% interval", ">waited", "beside the first"}});

    for (guint i = 0; i < ranked->len; i++) {
        const Entrant *entrant = &g_array_index(ranked, Entrant, i);
        double low = 100 * report_number(entrant->scores, "hit_at_3/low");
        double high = 100 * report_number(entrant->scores, "hit_at_3/high");

        put(sheet, g_strdup(entrant->label));
        put(sheet, format_percent(report_number(entrant->scores, "hit_at/3")));
        put(sheet, isnan(low) ? g_strdup("-") : g_strdup_printf("%.1f to %.1f", low, high));
        put(sheet, format_wait(entrant->waiting));
        put(sheet, g_strdup(i == 0 ? ""
                                   : find_verdict(pairs, entrant->label,
                                                  g_array_index(ranked, Entrant, 0).label)));
    }
}

GPtrArray *report_sheets(JsonObject *report)
{
    GPtrArray *sheets = g_ptr_array_new_with_free_func((GDestroyNotify)sheet_free);
    g_autoptr(GArray) entrants = report_entrants(report);
    g_autoptr(GPtrArray) pairs = report_list(report, "pairs");
    JsonObject *bare = report_object(report, "baselines/none/memory");
    g_autofree char *budget = format_bytes(report_number(bare, "budget_bytes"));
    JsonObject *waiting = report_object(report, "waiting");
    Sheet *launches = add_launch_sheet(sheets, waiting != NULL);
    Sheet *verdicts =
        add_sheet(sheets, (Sheet){g_strdup("Difference in hit@3, in points"),
                                  {"pair", ">difference", ">95% interval", "verdict"}});

    g_autoptr(GArray) ranked = rank_entrants(entrants);
    if (ranked->len >= LEAST_OF_A_SWEEP)
        add_ranked_sheet(sheets, ranked, pairs);
    add_waiting_sheet(sheets, waiting, entrants);
    Sheet *memory = add_sheet(sheets, (Sheet){g_strconcat("Simulated page cache of ", budget, NULL),
                                              {"predictor", ">in the plan", ">in the cache",
                                               ">bytes hit", ">bytes wasted"}});
    Sheet *files = add_sheet(sheets, (Sheet){g_strdup("Files"),
                                             {"predictor", ">opens", ">next file", ">foreseen",
                                              ">median lead", ">bytes hit", ">bytes wasted"}});

    for (guint i = 0; i < entrants->len; i++) {
        const Entrant *entrant = &g_array_index(entrants, Entrant, i);
        if (!entrant->baseline || entrant->ranks)
            add_launch_row(launches, entrant, waiting != NULL);
        if (report_number(bare, "bytes_needed") > 0 &&
            (entrant->baseline || entrant->ranks ||
             report_number(entrant->scores, "memory/bytes_fetched") > 0))
            add_memory_row(memory, entrant);
        if (report_object(entrant->scores, "files"))
            add_file_row(files, entrant);
    }
    for (guint i = 0; i < pairs->len && ranked->len < LEAST_OF_A_SWEEP; i++) {
        JsonObject *pair = pairs->pdata[i];
        /* Until anything is ranked, the verdict says that it is too early. */
        if (!(report_number(report, "baselines/oracle/hit_at/1") > 0) ||
            (ranks(entrants, report_text(pair, "a")) && ranks(entrants, report_text(pair, "b"))))
            add_pair_row(verdicts, pair);
    }
    for (guint i = sheets->len; i-- > 0;) {
        if (((Sheet *)sheets->pdata[i])->cells->len == 0)
            g_ptr_array_remove_index(sheets, i);
    }
    return sheets;
}

char *report_summary(JsonObject *report)
{
    JsonObject *trace = report_object(report, "trace");
    g_autofree char *span = format_seconds(report_number(trace, "span_s"));
    double launches = report_number(report, "launches");
    const char *noun = launches == 1 ? "launch" : "launches";

    if (!trace)
        return g_strdup_printf("%.0f %s scored live", launches, noun);
    return g_strdup_printf("%s: %.0f %s in %.0f events over %s, with a cycle of %g s",
                           report_text(trace, "name"), launches, noun,
                           report_number(trace, "events"), span, report_number(trace, "cycle_s"));
}

GPtrArray *report_notes(JsonObject *report)
{
    GPtrArray *notes = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GList) given = elements(report, "trace/notes");
    JsonObject *apps = report_object(report, "trace/assumed_apps");
    JsonObject *uses = report_object(report, "trace/assumed_uses");
    g_autofree char *app_size = format_bytes(report_number(apps, "bytes"));
    g_autofree char *use_size = format_bytes(report_number(uses, "bytes"));

    g_autoptr(GPtrArray) parts = report_list(report, "trace/parts");
    g_autofree char *warm_up = format_seconds(report_number(report, "trace/warm_up_s"));

    if (parts->len > 1)
        g_ptr_array_add(
            notes,
            g_strdup_printf("Pooled from %u replays, one for each trace and user.", parts->len));
    if (report_number(report, "trace/warm_up_s") > 0)
        g_ptr_array_add(
            notes, g_strdup_printf("The warm-up of %s was learned from, and not scored.", warm_up));
    if (report_number(apps, "count") > 0)
        g_ptr_array_add(notes, g_strdup_printf("Apps with no sizes in the trace: %.0f. Each is "
                                               "assumed to need %s (--assume-size).",
                                               report_number(apps, "count"), app_size));
    if (report_number(apps, "count") > 0 && report_number(report, "waiting/assumed_run_bytes") > 0)
        g_ptr_array_add(notes, g_strdup_printf("The trace has no files, so a launch is assumed to "
                                               "seek once for each %s.",
                                               use_size));
    if (report_number(uses, "count") > 0)
        g_ptr_array_add(notes,
                        g_strdup_printf("Uses with no length: %.0f. Each is assumed to be %s.",
                                        report_number(uses, "count"), use_size));
    for (const GList *link = given; link; link = link->next)
        g_ptr_array_add(notes, json_node_dup_string(link->data));
    return notes;
}
