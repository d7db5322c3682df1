/* The report as one page, with no script and nothing to load. */
#include <math.h>

#include "lab/report/chart.h"
#include "lab/report/report.h"

/* Blocks are joined into about this many points, so that the trend shows through the noise. */
#define TIME_POINTS 14
#define COLOURS 7
#define LEAST_PROBABILITY 1e-4
/* A level of probability at which fewer launches were expected or seen shows only noise. */
#define LEAST_BIN_LAUNCHES 5

/* The colours are Okabe and Ito's, which stay apart for colour-blind readers. */
static const char page_head[] =
    "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n"
    "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; "
    "style-src 'unsafe-inline'; img-src data:\">\n"
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
    "<link rel=\"icon\" href=\"data:,\">\n<style>\n"
    ":root{color-scheme:light dark;--ink:#1c2128;--soft:#59636e;--line:#dde2e7;--paper:#fff}\n"
    "@media(prefers-color-scheme:dark){:root{--ink:#e6edf3;--soft:#9aa5b1;--line:#30363d;"
    "--paper:#0d1117}}\n"
    "body{font:15px/1.45 system-ui,sans-serif;color:var(--ink);background:var(--paper);"
    "max-width:1180px;margin:24px auto;padding:0 20px}\n"
    "h1{font-size:24px;margin:0}h2,figcaption{font-size:16px;font-weight:600;margin:22px 0 6px}\n"
    "p,dd{color:var(--soft);margin:4px 0;overflow-wrap:anywhere}dt{font-weight:600}\n"
    ".sheets{display:flex;flex-wrap:wrap;gap:0 40px}section{max-width:100%;overflow-x:auto}\n"
    "table{border-collapse:collapse;font-size:14px;font-variant-numeric:tabular-nums}\n"
    "th,td{padding:4px 10px;border-bottom:1px solid var(--line);text-align:left;"
    "white-space:nowrap}\n"
    "th{color:var(--soft);font-weight:500}th:first-child,td:first-child{padding-left:0}\n"
    ".number{text-align:right}.name{white-space:normal;overflow-wrap:anywhere;min-width:12em}\n"
    "meter{width:70px;margin-left:8px;vertical-align:middle}\n"
    ".charts{display:grid;grid-template-columns:repeat(auto-fit,minmax(300px,1fr));gap:0 20px}\n"
    "figure{margin:0;max-width:600px}\n"
    "svg text{font-size:11px;fill:var(--soft)}.grid{stroke:var(--line)}\n"
    "polyline{fill:none;stroke:currentColor;stroke-width:2;stroke-linejoin:round}\n"
    "circle,rect{fill:currentColor}.legend{display:flex;flex-wrap:wrap;gap:4px "
    "22px;margin-top:8px}\n"
    ".legend i{display:inline-block;width:24px;margin:0 6px 4px 0;border-top:3px solid}\n"
    ".c0{color:#0072b2}.c1{color:#e69f00}.c2{color:#009e73}.c3{color:#d55e00}\n"
    ".c4{color:#cc79a7}.c5{color:#56b4e9}.c6{color:#b8a800}.none,.oracle{color:var(--soft)}\n"
    ".dashed polyline,.oracle polyline{stroke-dasharray:6 4}.none polyline{stroke-dasharray:2 3}\n"
    "i.dashed,i.oracle{border-top-style:dashed}i.none{border-top-style:dotted}\n"
    ".none circle,.oracle circle{display:none}\n"
    "</style>\n";

static const char glossary[] =
    "<h2>Terms</h2><dl>\n"
    "<dt>hit@k</dt><dd>The share of launches in which the app was among the first k that were "
    "known and not running, as ranked before its cycle. The oracle hits all that could be.</dd>\n"
    "<dt>waited, removed</dt><dd>The seconds for which launches waited for a simulated disk, and "
    "the share of the wait with no daemon that is gone.</dd>\n"
    "<dt>missing, bytes read</dt><dd>The share of launches' bytes that were not in memory, and all "
    "that was read for them or ahead.</dd>\n"
    "<dt>CPU, memory</dt><dd>The time spent inside the predictor, and the heap that it held at the "
    "end.</dd>\n"
    "<dt>difference, 95% interval, verdict</dt><dd>One predictor's figure less the other's. One is "
    "better if the whole interval is on its side of zero. Of several traces it must also win most, "
    "and winning nearly all is enough.</dd>\n"
    "<dt>ms a launch, traces +/-</dt><dd>The 95% interval of the mean wait; and the traces in "
    "which a difference is above and below zero.</dd>\n"
    "<dt>forecast/real, cal. error</dt><dd>Launches forecast over launches seen, ideally 1; and "
    "launches forecast too many or too few at each level of probability, per launch, ideally 0."
    "</dd>\n"
    "<dt>in the plan</dt><dd>The share of a launch's ranges that its cycle's plan held.</dd>\n"
    "<dt>in the cache</dt><dd>The share of a launch's bytes that a page cache the size of the "
    "budget held, from prefetching or from earlier launches.</dd>\n"
    "<dt>bytes hit, bytes wasted</dt><dd>Needed and found there; and prefetched, and not used "
    "before they were evicted.</dd>\n"
    "<dt>opens, next file, foreseen, median lead</dt><dd>For a predictor of files: the opens that "
    "it saw, the share that were its first guess, the share that it forecast in the minute before, "
    "and how long before.</dd>\n"
    "</dl>\n";

static const Entrant *entrant_at(const GArray *entrants, guint index)
{
    return &g_array_index(entrants, Entrant, index);
}

static char *class_of(const GArray *entrants, guint index)
{
    if (entrant_at(entrants, index)->baseline)
        return g_strdup(entrant_at(entrants, index)->ranks ? "oracle" : "none");
    return g_strdup_printf("c%u%s", index % COLOURS, index / COLOURS % 2 ? " dashed" : "");
}

/* ---- Charts ---- */

static void add_point(GArray *points, double x, double y)
{
    Point point = {x, y};

    g_array_append_val(points, point);
}

static void budget_points(JsonNode *scores, GArray *points)
{
    REPLY_FOREACH (scores, "curve", point)
        add_point(points, reply_figure(point, "budget_bytes"),
                  reply_figure(point, "byte_hit_ratio"));
}

static void time_points(JsonNode *scores, GArray *points)
{
    guint blocks = reply_length(scores, "timeline");
    guint count = MIN(blocks, TIME_POINTS);
    double earlier = 0;

    for (guint i = 0; i < count; i++) {
        double launches = 0, hits = 0;
        for (guint j = i * blocks / count; j < (i + 1) * blocks / count; j++) {
            double weight = reply_figure(reply_element(scores, "timeline", j), "launches");
            launches += weight;
            hits += weight * reply_figure(reply_element(scores, "timeline", j), "hit_at.3");
        }
        add_point(points, earlier + launches / 2, hits / launches);
        earlier += launches;
    }
}

static void calibration_points(JsonNode *scores, GArray *points)
{
    REPLY_FOREACH (scores, "calibration.bins", bin) {
        double probability = reply_figure(bin, "probability");
        double frequency = reply_figure(bin, "frequency");
        if (MAX(probability, frequency) * reply_figure(bin, "forecasts") >= LEAST_BIN_LAUNCHES)
            add_point(points, probability, MAX(frequency, LEAST_PROBABILITY));
    }
}

static void put_lines(GString *out, const Chart *chart, const GArray *entrants,
                      void (*get_points)(JsonNode *scores, GArray *points))
{
    for (guint i = 0; i < entrants->len; i++) {
        const Entrant *entrant = entrant_at(entrants, i);
        g_autoptr(GArray) points = g_array_new(FALSE, FALSE, sizeof(Point));
        g_autofree char *css_class = class_of(entrants, i);

        get_points(entrant->scores, points);
        if (points->len > 0 && (entrant->ranks || entrant->baseline))
            chart_line(out, chart, points, css_class, entrant->label);
    }
    chart_end(out);
}

static Axis percent_axis(const char *title)
{
    return (Axis){
        title, 0, 1, FALSE, 5, {0, 0.25, 0.5, 0.75, 1}, {"0%", "25%", "50%", "75%", "100%"}};
}

static void put_budget_chart(GString *out, JsonNode *report, const GArray *entrants)
{
    Chart chart = {
        "Hits against budget", {"budget", .logarithmic = TRUE}, percent_axis("bytes in the cache")};
    JsonNode *curve = reply_find(report, "baselines.none.curve");

    for (guint i = 0; i < reply_length(curve, NULL); i += 2) {
        double bytes = reply_figure(reply_element(curve, NULL, i), "budget_bytes");
        g_autofree char *label = format_bytes(bytes);
        if (!(bytes > 0))
            continue;
        chart.x.least = chart.x.tick_count ? chart.x.least : bytes;
        chart.x.most = bytes;
        axis_add_tick(&chart.x, bytes, label);
    }
    chart_begin(out, &chart);
    put_lines(out, &chart, entrants, budget_points);
}

/* By launches and not by the clock, since a trace may have nearly all of them in one hour. */
static void put_time_chart(GString *out, JsonNode *report, const GArray *entrants)
{
    Chart chart = {"Hits over time",
                   {"launches so far", 0, MAX(reply_figure(report, "launches"), 1)},
                   percent_axis("hit@3")};

    axis_add_round_ticks(&chart.x, 1);
    chart_begin(out, &chart);
    put_lines(out, &chart, entrants, time_points);
}

static void put_calibration_chart(GString *out, const GArray *entrants)
{
    const Axis axis = {"probability forecast",
                       LEAST_PROBABILITY,
                       1,
                       TRUE,
                       5,
                       {1e-4, 1e-3, 0.01, 0.1, 1},
                       {"0.01%", "0.1%", "1%", "10%", "100%"}};
    Chart chart = {"Calibration", axis, axis};
    g_autoptr(GArray) diagonal = g_array_new(FALSE, FALSE, sizeof(Point));

    chart.y.title = "share that came true";
    add_point(diagonal, LEAST_PROBABILITY, LEAST_PROBABILITY);
    add_point(diagonal, 1, 1);
    chart_begin(out, &chart);
    chart_line(out, &chart, diagonal, "oracle", "perfectly calibrated");
    put_lines(out, &chart, entrants, calibration_points);
}

static void put_charts(GString *out, JsonNode *report, const GArray *entrants)
{
    g_string_append(out, "<div class=\"charts\">\n");
    put_budget_chart(out, report, entrants);
    put_time_chart(out, report, entrants);
    put_calibration_chart(out, entrants);
    g_string_append(out, "</div><div class=\"legend\">\n");
    for (guint i = 0; i < entrants->len; i++) {
        g_autofree char *css_class = class_of(entrants, i);
        if (entrant_at(entrants, i)->ranks || entrant_at(entrants, i)->baseline)
            html_append(out, "<span><i class=\"%s\"></i>%s</span>\n", css_class,
                        entrant_at(entrants, i)->label);
    }
    g_string_append(out, "</div>\n");
}

/* ---- Apps ---- */

static int most_launches_first(gconstpointer a, gconstpointer b)
{
    double first = reply_figure(*(JsonNode *const *)a, "launches");
    double second = reply_figure(*(JsonNode *const *)b, "launches");

    return (first < second) - (first > second);
}

static void put_apps(GString *out, JsonNode *report, const GArray *entrants)
{
    g_autoptr(GArray) ranked = report_ranked(entrants);
    g_autoptr(GPtrArray) apps = g_ptr_array_new();
    g_autoptr(Table) table = table_new("<app", ">launches", NULL);

    table->title = g_strdup("hit@3 by app");
    table->id = "apps";
    report_add_columns(table, ranked);
    REPLY_FOREACH (report, "apps", app)
        g_ptr_array_add(apps, app);
    g_ptr_array_sort(apps, most_launches_first);
    for (guint i = 0; i < apps->len; i++) {
        table_cell(table, "%s", reply_text(apps->pdata[i], "path"));
        table_cell(table, "%.0f", reply_number(apps->pdata[i], "launches"));
        ENTRANTS_FOREACH (ranked, entrant) {
            double share = reply_figure(report_app_hits(apps->pdata[i], entrant), "3");
            table_take(table, format_percent(share));
            table_add_meter(table, share);
        }
    }
    table_append_html(out, table);
}

void report_begin_page(GString *out, const char *title)
{
    g_string_append(out, page_head);
    html_append(out, "<title>%s</title></head><body>\n<h1>%s</h1>\n", title, title);
}

void report_html(JsonNode *report, GString *out)
{
    g_autoptr(GArray) entrants = report_entrants(report);
    g_autoptr(GPtrArray) tables = report_tables(report);
    g_autoptr(GPtrArray) notes = report_notes(report);
    g_autofree char *summary = report_summary(report);
    g_autofree char *title =
        g_strconcat("preload replay: ", reply_text(report, "trace.name"), NULL);

    report_begin_page(out, title);
    html_append(out, "<p>%s</p>\n", summary);
    for (guint i = 0; i < notes->len; i++)
        html_append(out, "<p>%s</p>\n", (const char *)notes->pdata[i]);
    g_string_append(out, "<div class=\"sheets\">\n");
    for (guint i = 0; i < tables->len; i++)
        table_append_html(out, tables->pdata[i]);
    g_string_append(out, "</div>\n");
    put_charts(out, report, entrants);
    g_string_append(out, glossary);
    put_apps(out, report, entrants);
    g_string_append(out, "</body></html>\n");
}
