/* Reads the scorer's JSON, and lays it out as tables that the terminal and the page both show. It
 * runs in preloadctl, which has one thread. */
#pragma once

#include "lab/formats/reply.h"
#include "lab/report/table.h"

typedef struct {
    const char *label;
    JsonNode *scores;
    gboolean baseline;
    gboolean ranks;    /* it has forecast launches, or is the oracle */
    JsonNode *waiting; /* NULL but in a replay */
} Entrant;

/* The predictors and then the baselines, as Entrants that borrow from the report. */
GArray *report_entrants(JsonNode *report);
#define ENTRANTS_FOREACH(entrants, entrant)                                                        \
    for (const Entrant *entrant = (void *)(entrants)->data;                                        \
         entrant < &g_array_index(entrants, Entrant, (entrants)->len); entrant++)
/* A predictor's hit@k for one of the report's apps. */
JsonNode *report_app_hits(JsonNode *app, const Entrant *predictor);
/* The predictors that forecast launches, with the best first. */
GArray *report_ranked(const GArray *entrants);
void report_add_columns(Table *table, const GArray *entrants);

/* The Tables that have any rows. */
GPtrArray *report_tables(JsonNode *report);
/* One line on what was scored, and sentences on what was assumed or left out. */
char *report_summary(JsonNode *report);
GPtrArray *report_notes(JsonNode *report);
/* The one of those that names the settings with no effect, or NULL. */
char *report_ignored_keys(JsonNode *report);

/* These give "-" for NAN. */
char *format_percent(double share);
char *format_bytes(double bytes);

/* Shows the summary, the tables and the notes on the terminal. */
void report_print(JsonNode *report);
/* Everything up to and with the heading. */
void report_begin_page(GString *out, const char *title);
void report_html(JsonNode *report, GString *out);
void report_csv(JsonNode *report, GString *out);
