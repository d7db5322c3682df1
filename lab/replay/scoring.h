/* What only a replay does with a scorer: it empties the figures after a warm-up, adds up those of
 * several replays, and measures the predictors' memory. */
#pragma once

#include "scoring/scorer.h"

/* Forgets the figures so far, but not what is cached. */
void scorer_reset(Scorer *scorer);
/* Adds the figures of another replay with the same predictors. Both must have been weighed. */
void scorer_add(Scorer *sum, const Scorer *more);

/* Destroys the pipeline's predictors, to see how much memory each held. After this the scorer can
 * only report. */
void scorer_weigh(Scorer *scorer);
