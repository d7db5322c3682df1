/* How much each feature counts. The weights are a Bayesian estimate that takes one Newton step for
 * each busy cycle, so there is no learning rate, and features that overlap share their credit. The
 * host calls the plugin on its main thread only. */
#pragma once

#include "ranking.h"

/* Far beyond any weight that real use gives. */
#define MAX_WEIGHT 20.0

typedef struct {
    double values[FEATURES];
    double information[FEATURES][FEATURES]; /* Fisher's; the lower triangle */
    double gradient[FEATURES];              /* summed over this cycle's launches */
    guint launches;
} Weights;

Weights weights_initial(void);
void weights_note_launch(Weights *weights, const Ranking *ranking, preload_app_id launched);
/* Learns from the launches noted against this ranking, as one observation. */
void weights_update(Weights *weights, const Ranking *ranking);
