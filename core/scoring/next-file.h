/* Scores a file predictor by its replies to opens. Only the main thread uses it. */
#pragma once

#include "plan/plan.h"

/* A forecast file that is not opened within this time was forecast in vain. */
#define FILE_PATIENCE_S 60.0
/* Four to each doubling of a lead time in microseconds, up to FILE_PATIENCE_S. */
#define LEAD_BUCKETS 104

typedef struct {
    double opens;
    double guesses, right_guesses; /* of the very next file of a process tree */
    double forecasts, used_forecasts;
    double bytes, used_bytes;
    double lead_s;
    double leads[LEAD_BUCKETS];
} FileTotals;

typedef struct FileScore FileScore;

FileScore *file_score_new(void);
void file_score_free(FileScore *score);
FileTotals *file_score_totals(FileScore *score);

/* Takes a USE event, and the predictor's reply to it. */
void file_score_open(FileScore *score, const struct preload_event *event, const Forecast *reply);
void file_score_forget(FileScore *score, preload_file_id file);
void file_score_report(const FileScore *score, GString *json);
