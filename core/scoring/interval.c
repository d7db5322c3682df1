#include "scoring/interval.h"

#include <math.h>

#define ERROR_RATE 0.05
/* Sets where repeated looks are most sensitive, which is at some thousands of launches: a few
 * months of use. In the first days, when a quick learner leads, they need six standard errors. */
#define PRIOR_LAUNCHES 500

/* The 97.5% point of Student's t: from a table, and then by Cornish and Fisher's series. */
static double find_quantile(guint degrees)
{
    static const double first[] = {12.706, 4.303, 3.182, 2.776};

    if (degrees <= G_N_ELEMENTS(first))
        return first[degrees - 1];
    return NORMAL_QUANTILE + (2.372 + (2.823 + 2.556 / degrees) / degrees) / degrees;
}

Interval interval_of_mean(const Sample *samples, guint count, guint least)
{
    Sample all = {0};
    double squares = 0;

    for (guint i = 0; i < count; i++) {
        all.count += samples[i].count;
        all.sum += samples[i].sum;
    }
    double mean = all.sum / all.count;
    if (count < MAX(least, 2))
        return (Interval){mean, NAN, NAN};

    for (guint i = 0; i < count; i++)
        squares += pow(samples[i].sum - mean * samples[i].count, 2);
    double margin = find_quantile(count - 1) * sqrt(squares * count / (count - 1)) / all.count;
    return (Interval){mean, mean - margin, mean + margin};
}

/* Robbins's normal mixture bound, in standard errors, takes the place of the normal quantile. */
Interval interval_for_every_look(Interval interval, double launches)
{
    double growth = launches / PRIOR_LAUNCHES;
    double bound = sqrt((1 + 1 / growth) * log((1 + growth) / (ERROR_RATE * ERROR_RATE)));
    double margin = (interval.high - interval.mean) * bound / NORMAL_QUANTILE;

    return (Interval){interval.mean, interval.mean - margin, interval.mean + margin};
}
