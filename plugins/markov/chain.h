/* The four-state chain of two apps, A and B (thesis section 3.5.3), and its two estimators. The
 * host calls the plugin on its main thread only. */
#pragma once

#include "fading.h"

/* Eq. 3.11: a state is the set of apps that are running. */
enum {
    CHAIN_A = 1,
    CHAIN_B = 2,
    CHAIN_STATES = 4,
};

typedef enum {
    ESTIMATOR_EXPOSURE,
    ESTIMATOR_THESIS,
} Estimator;

typedef struct {
    double stay_s; /* a fading amount: the time spent here, without the current stay */
    /* Exposure: fading amounts of transitions, with their sum at this state's own index.
     * Thesis: the transition probabilities tp. */
    double to[CHAIN_STATES];
    double wait_s; /* thesis: the mean time to leave, tt */
    double left_s; /* thesis: when this state was last left */
} ChainState;

typedef struct {
    ChainState states[CHAIN_STATES];
} Chain;

/* Counts a transition at this weight. */
void chain_count_exit(Chain *chain, unsigned from, unsigned to, double weight);
/* Algorithm 4.4, for a chain that entered `from` at entered_s. */
void chain_update_thesis(Chain *chain, const Fading *fading, unsigned from, unsigned to,
                         double entered_s, double now_s);
/* Multiplies the fading amounts. */
void chain_scale(Chain *chain, Estimator estimator, double factor);
/* The size of the correlation between A running and B running, from 0 to 1. */
double chain_correlation(const Chain *chain, unsigned state, double current_stay_s);

/* (1 - e^-x) / x. This is the inner loop of a prediction, and x is nearly always small. */
static inline double chance_per_expected_exit(double x)
{
    const double series_limit = 1.0 / 64; /* the terms left out are then below 1e-11 */
    if (x < series_limit)
        return 1 + x * (-1.0 / 2 + x * (1.0 / 6 + x * (-1.0 / 24 + x * (1.0 / 120))));
    return -expm1(-x) / x;
}

/* Eq. 4.12: the chance of leaving the state within the horizon, times the share of exits that lead
 * to a state where the app runs, is this factor times chain_entries(). */
static inline double chain_exit_factor(const Chain *chain, Estimator estimator, unsigned state,
                                       double current_stay_s, double horizon_s)
{
    const ChainState *here = &chain->states[state];
    if (estimator == ESTIMATOR_THESIS)
        return here->wait_s > 0 ? -expm1(-horizon_s / here->wait_s) : 1;

    double exits = here->to[state];
    double exposure_s = here->stay_s + current_stay_s;
    const double least_amount = 1e-150; /* less has faded away, and would overflow a quotient */
    if (exits < least_amount)
        return 0;
    if (exposure_s < least_amount)
        return 1 / exits;
    double horizons = horizon_s / exposure_s;
    return horizons * chance_per_expected_exit(horizons * exits);
}

/* The transitions that start `app`, which is CHAIN_A or CHAIN_B, and not running in `state`. */
static inline double chain_entries(const Chain *chain, unsigned state, unsigned app)
{
    return chain->states[state].to[app] + chain->states[state].to[CHAIN_A | CHAIN_B];
}
