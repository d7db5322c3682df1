/* Reads the scorer's JSON, and lays it out as tables that the terminal and the page both show. It
 * runs in preloadctl, which has one thread. */
#pragma once

#include <json-glib/json-glib.h>

/* `path` is a list of keys with '/' between. What is missing is NULL, NAN or "". */
JsonObject *report_object(JsonObject *object, const char *path);
double report_number(JsonObject *object, const char *path);
const char *report_text(JsonObject *object, const char *path);
/* The objects in an array, borrowed. */
GPtrArray *report_list(JsonObject *object, const char *path);

typedef struct {
    const char *label;
    JsonObject *scores;
    gboolean baseline;
    gboolean ranks;      /* it has forecast launches, or is the oracle */
    JsonObject *waiting; /* NULL but in a replay */
} Entrant;

/* The predictors and then the baselines, as Entrants that borrow from the report. */
GArray *report_entrants(JsonObject *report);
/* A predictor's hit@k for one of the report's apps. */
JsonObject *report_app_hits(JsonObject *app, const Entrant *predictor);

#define SHEET_MAX_COLUMNS 10

typedef struct {
    char *title;
    const char *headers[SHEET_MAX_COLUMNS + 1]; /* '>' aligns a column to the right */
    GPtrArray *cells;
} Sheet;

/* The Sheets that have any rows. */
GPtrArray *report_sheets(JsonObject *report);
/* One line on what was scored, and sentences on what was assumed or left out. */
char *report_summary(JsonObject *report);
GPtrArray *report_notes(JsonObject *report);

/* These give "-" for NAN. */
char *format_percent(double share);
char *format_bytes(double bytes);

/* Everything up to and with the heading. */
void report_begin_page(GString *out, const char *title);
void report_html(JsonObject *report, GString *out);
void report_csv(JsonObject *report, GString *out);
