/* Scores every predictor of a pipeline on the same events, live or in a replay. docs/lab.md defines
 * the figures. Its memory is bounded by the catalog's, however long it runs. Only the main thread
 * uses it. */
#pragma once

#include "pipeline/pipeline.h"

typedef struct Scorer Scorer;

/* The baselines. No label of a predictor can have brackets. */
#define LABEL_NONE "(none)"
#define LABEL_ORACLE "(oracle)"

/* Adds its Observer, so the pipeline must get no event once the scorer is freed. */
Scorer *scorer_new(Pipeline *pipeline);
void scorer_free(Scorer *scorer);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Scorer, scorer_free)

/* Takes the forecasts for the cycle that begins: call it after pipeline_predict(). */
void scorer_cycle(Scorer *scorer, guint64 budget_bytes);

/* Appends one JSON object. A viewer other than root sees only the apps that they have run. */
void scorer_report(Scorer *scorer, GString *json, uid_t viewer);

Section *scorer_save(Scorer *scorer);
/* The catalog must be loaded first. */
void scorer_load(Scorer *scorer, const Section *section);

/* ---- For replays ---- */

typedef enum {
    SCORER_CURVE = 1 << 0,     /* also simulate smaller and larger budgets */
    SCORER_UNSPARING = 1 << 1, /* simulate every cycle with a launch, whatever that costs */
} ScorerFlags;

Scorer *scorer_new_full(Pipeline *pipeline, guint flags);

/* Where one predictor had put an app that was then launched. */
typedef struct {
    guint rank; /* from 1; 0 if it was not ranked */
    double probability;
} Ranking;

typedef void (*RankedFunc)(void *data, const struct preload_event *start, const Ranking *rankings,
                           guint count);

void scorer_tell_rankings(Scorer *scorer, RankedFunc function, void *data);

/* Takes the current forecasts as a sample of this many cycles in which nothing was launched. */
void scorer_idle(Scorer *scorer, double cycles);

/* Scores the launches that are still waiting for their footprints. */
void scorer_flush(Scorer *scorer);

/* What scorer_report() puts between its braces. */
void scorer_report_members(Scorer *scorer, GString *json, uid_t viewer);
