/* Each app's features at one moment, and its share of the next launch. scoring.c fills it in.
 * Like all of this plugin, it is used on the host's main thread alone. */
#pragma once

#include "contexts.h"

/* Saved as numbers: add at the end of the contexts only. */
enum {
    FEATURE_RATE, /* launches for each chance to launch */
    FEATURE_COUNT,
    FEATURE_RECENT_RATE,
    FEATURE_STREAK,
    FEATURE_RECENCY,
    FEATURE_RUN_LENGTH,
    FEATURE_DUE,
    FEATURE_HOUR,
    FEATURE_CONTEXTS, /* then one for each ContextKind */
    FEATURES = FEATURE_CONTEXTS + CONTEXT_KINDS,
};

/* Of the running apps, those launched last say the most; the oldest are mostly services. */
#define RUNNING_CONTEXTS 4

typedef struct {
    bool eligible; /* known, and not running */
    double share;  /* of the next launch */
    float features[FEATURES];
} Candidate;

typedef struct {
    double time_s;
    GArray *candidates;                                /* Candidate, by app id */
    double mean_features[FEATURES];                    /* weighted by share */
    ContextKey keys[CONTEXT_KINDS + RUNNING_CONTEXTS]; /* the contexts that hold */
    guint key_count;
} Ranking;

Ranking *ranking_new(void);
void ranking_free(Ranking *ranking);
/* NULL unless the app is eligible. */
const Candidate *ranking_candidate(const Ranking *ranking, preload_app_id app);
void ranking_forget(Ranking *ranking, preload_app_id app);

static inline Candidate *ranking_entry(const Ranking *ranking, preload_app_id app)
{
    return &g_array_index(ranking->candidates, Candidate, app);
}
