#include "chain.h"

void chain_count_exit(Chain *chain, unsigned from, unsigned to, double weight)
{
    chain->states[from].to[to] += weight;
    chain->states[from].to[from] += weight;
}

void chain_update_thesis(Chain *chain, const Fading *fading, unsigned from, unsigned to,
                         double entered_s, double now_s)
{
    ChainState *left = &chain->states[from];
    double stay_s = now_s - entered_s;
    left->wait_s = fading_mean(fading, left->wait_s, stay_s, now_s - left->left_s);
    left->left_s = now_s;

    /* Lines 7 to 12 fade every row, not only that of the state which was left. */
    double mix = fading_mean(fading, 0, 1, stay_s);
    for (unsigned i = 0; i < CHAIN_STATES; i++) {
        for (unsigned j = 0; j < CHAIN_STATES; j++)
            chain->states[i].to[j] *= 1 - mix;
    }
    left->to[to] += mix;
}

void chain_scale(Chain *chain, Estimator estimator, double factor)
{
    for (unsigned i = 0; i < CHAIN_STATES; i++) {
        chain->states[i].stay_s *= factor;
        for (unsigned j = 0; estimator == ESTIMATOR_EXPOSURE && j < CHAIN_STATES; j++)
            chain->states[i].to[j] *= factor;
    }
}

double chain_correlation(const Chain *chain, unsigned state, double current_stay_s)
{
    double stay_s[CHAIN_STATES];
    for (unsigned i = 0; i < CHAIN_STATES; i++)
        stay_s[i] = chain->states[i].stay_s + (i == state ? current_stay_s : 0);

    /* The phi coefficient of the two-by-two table of times. */
    double neither = stay_s[0], only_a = stay_s[CHAIN_A], only_b = stay_s[CHAIN_B];
    double both = stay_s[CHAIN_A | CHAIN_B];
    double spread =
        sqrt((only_a + both) * (neither + only_b)) * sqrt((only_b + both) * (neither + only_a));
    return spread > 0 ? fmin(fabs(both * neither - only_a * only_b) / spread, 1) : 0;
}
