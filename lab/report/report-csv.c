/* The scores for a spreadsheet: a row for each predictor, and then one for each app and predictor.
 */
#include <math.h>
#include <string.h>

#include "lab/formats/csv.h"
#include "lab/report/report.h"

static const struct {
    const char *header, *path;
} overall_columns[] = {
    {"calibration_error", "calibration.error"},
    {"brier", "calibration.brier"},
    {"hit_ratio", "memory.hit_ratio"},
    {"byte_hit_ratio", "memory.byte_hit_ratio"},
    {"bytes_hit", "memory.bytes_hit"},
    {"bytes_wasted", "memory.bytes_wasted"},
    {"next_file_accuracy", "files.next_file_accuracy"},
    {"median_lead_s", "files.median_lead_s"},
    {"cpu_s", "cost.cpu_s"},
    {"memory_bytes", "cost.memory_bytes"},
};

static void put_number(GString *out, double number)
{
    char text[G_ASCII_DTOSTR_BUF_SIZE];

    g_string_append_c(out, ',');
    if (!isnan(number))
        g_string_append(out, g_ascii_formatd(text, sizeof text, "%.15g", number));
}

static void put_row(GString *out, const char *label, const char *app, double launches,
                    JsonNode *hits, JsonNode *overall, JsonNode *waiting)
{
    csv_append_text(out, label);
    csv_append_text(g_string_append_c(out, ','), app);
    put_number(out, launches);
    put_number(out, reply_figure(hits, "1"));
    put_number(out, reply_figure(hits, "3"));
    put_number(out, reply_figure(hits, "5"));
    for (guint i = 0; i < G_N_ELEMENTS(overall_columns); i++)
        put_number(out, reply_figure(overall, overall_columns[i].path));
    put_number(out, reply_figure(waiting, "waited_s"));
    g_string_append_c(out, '\n');
}

void report_csv(JsonNode *report, GString *out)
{
    g_autoptr(GArray) entrants = report_entrants(report);

    g_string_append(out, "predictor,app,launches,hit_at_1,hit_at_3,hit_at_5");
    for (guint i = 0; i < G_N_ELEMENTS(overall_columns); i++)
        g_string_append_printf(out, ",%s", overall_columns[i].header);
    g_string_append(out, ",waited_s\n");

    ENTRANTS_FOREACH (entrants, entrant) {
        put_row(out, entrant->label, "", reply_figure(entrant->scores, "launches"),
                reply_find(entrant->scores, "hit_at"), entrant->scores, entrant->waiting);
    }
    REPLY_FOREACH (report, "apps", app) {
        ENTRANTS_FOREACH (entrants, entrant) {
            if (!entrant->baseline)
                put_row(out, entrant->label, reply_text(app, "path"), reply_figure(app, "launches"),
                        report_app_hits(app, entrant), NULL, NULL);
        }
    }
}
