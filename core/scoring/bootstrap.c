#include "scoring/bootstrap.h"

#include <math.h>
#include <stdlib.h>

#define RESAMPLES 1000
#define TAIL (RESAMPLES / 40) /* 2.5% */
#define SEED 1

static int compare_doubles(const void *a, const void *b)
{
    double first = *(const double *)a, second = *(const double *)b;

    return (first > second) - (first < second);
}

Interval bootstrap_mean(const BlockSum *blocks, guint count)
{
    BlockSum all = {0};
    double means[RESAMPLES];

    for (guint i = 0; i < count; i++) {
        all.launches += blocks[i].launches;
        all.sum += blocks[i].sum;
    }
    double mean = all.sum / all.launches;
    if (count < BOOTSTRAP_MIN_BLOCKS)
        return (Interval){mean, NAN, NAN};

    g_autoptr(GRand) rand = g_rand_new_with_seed(SEED);
    for (guint i = 0; i < RESAMPLES; i++) {
        BlockSum sample = {0};
        for (guint j = 0; j < count; j++) {
            const BlockSum *block = &blocks[(guint64)g_rand_int(rand) * count >> 32];
            sample.launches += block->launches;
            sample.sum += block->sum;
        }
        means[i] = sample.sum / sample.launches;
    }
    qsort(means, RESAMPLES, sizeof *means, compare_doubles);

    /* Percentiles of few blocks are too close together, by Bessel's correction and by the ratio of
     * Student's t to the normal quantile, here to first order. */
    double degrees = count - 1.0;
    double widening = sqrt(count / degrees) * (1 + (1.96 * 1.96 + 1) / (4 * degrees));
    return (Interval){
        mean,
        mean - widening * (mean - means[TAIL]),
        mean + widening * (means[RESAMPLES - 1 - TAIL] - mean),
    };
}
