#include "weights.h"

#include <math.h>
#include <string.h>

/* The initial weights are taken to be right within 0.1, which is 1 / sqrt(100). */
#define PRIOR_PRECISION 100.0
/* Evidence fades over a thousand busy cycles, so that the weights never stop adapting. */
#define INFORMATION_KEPT 0.999
/* An app this unlikely adds too little information to be worth its cost. */
#define LEAST_SHARE 1e-3

/* A starting point from phone and shell usage. What is not named here has to earn its weight. The
 * streak is negative because recency and the recent rate together count a last launch twice. */
Weights weights_initial(void)
{
    Weights weights = {
        .values =
            {
                [FEATURE_RATE] = 0.5,
                [FEATURE_RECENT_RATE] = 0.3,
                [FEATURE_STREAK] = -0.3,
                [FEATURE_RECENCY] = 0.3,
                [FEATURE_DUE] = 0.3,
                [FEATURE_HOUR] = 0.8,
            },
    };
    /* Boots are too rare to learn this one soon. */
    weights.values[FEATURE_CONTEXTS + AFTER_BOOT] = 0.3;
    return weights;
}

void weights_note_launch(Weights *weights, const Ranking *ranking, preload_app_id launched)
{
    const Candidate *candidate = ranking_candidate(ranking, launched);
    if (!candidate)
        return;
    for (guint i = 0; i < FEATURES; i++)
        weights->gradient[i] += candidate->features[i] - ranking->mean_features[i];
    weights->launches++;
}

/* The information in one launch is the covariance of the features under the ranking. */
static void add_information(Weights *weights, const Ranking *ranking)
{
    for (guint i = 0; i < FEATURES; i++) {
        for (guint j = 0; j <= i; j++)
            weights->information[i][j] *= INFORMATION_KEPT;
    }
    for (preload_app_id id = 1; id < ranking->candidates->len; id++) {
        const Candidate *candidate = ranking_candidate(ranking, id);
        if (!candidate || candidate->share < LEAST_SHARE)
            continue;
        double offsets[FEATURES];
        for (guint i = 0; i < FEATURES; i++) {
            offsets[i] = candidate->features[i] - ranking->mean_features[i];
            double weighted = candidate->share * offsets[i];
            for (guint j = 0; j <= i; j++)
                weights->information[i][j] += weighted * offsets[j];
        }
    }
}

/* Cholesky's factor of the prior plus the information. It fails only on an edited state file. */
static bool factor_precision(const Weights *weights, double lower[FEATURES][FEATURES])
{
    for (guint i = 0; i < FEATURES; i++) {
        for (guint j = 0; j <= i; j++) {
            double rest = weights->information[i][j] + (i == j ? PRIOR_PRECISION : 0);
            for (guint k = 0; k < j; k++)
                rest -= lower[i][k] * lower[j][k];
            if (i == j && !(rest >= 1))
                return false;
            lower[i][j] = i == j ? sqrt(rest) : rest / lower[j][j];
        }
    }
    return true;
}

static void take_step(Weights *weights, double lower[FEATURES][FEATURES])
{
    double step[FEATURES];
    for (guint i = 0; i < FEATURES; i++) {
        step[i] = weights->gradient[i] / weights->launches;
        for (guint k = 0; k < i; k++)
            step[i] -= lower[i][k] * step[k];
        step[i] /= lower[i][i];
    }
    for (guint i = FEATURES; i-- > 0;) {
        for (guint k = i + 1; k < FEATURES; k++)
            step[i] -= lower[k][i] * step[k];
        step[i] /= lower[i][i];
        weights->values[i] = fmin(fmax(weights->values[i] + step[i], -MAX_WEIGHT), MAX_WEIGHT);
    }
}

void weights_update(Weights *weights, const Ranking *ranking)
{
    if (weights->launches == 0)
        return;
    add_information(weights, ranking);
    double lower[FEATURES][FEATURES];
    if (factor_precision(weights, lower))
        take_step(weights, lower);
    else
        memset(weights->information, 0, sizeof(weights->information));
    memset(weights->gradient, 0, sizeof(weights->gradient));
    weights->launches = 0;
}
