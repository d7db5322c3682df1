/* The one confidence interval of the lab: for a mean over samples that do not depend on each other,
 * such as blocks of launches, traces or timed runs. It is arithmetic alone. */
#pragma once

#include <glib.h>

/* 95% of a normal distribution is within this many standard deviations. */
#define NORMAL_QUANTILE 1.96

typedef struct {
    double count; /* of what it adds up, which is its weight */
    double sum;
} Sample;

/* At 95%. `low` and `high` are NAN if there is too little to tell. */
typedef struct {
    double mean, low, high;
} Interval;

/* By Student's t. With fewer than `least` samples, or only one, it has just the mean. */
Interval interval_of_mean(const Sample *samples, guint count, guint least);

/* Widens the interval of a mean over this many launches. It then holds at every look at the growing
 * history at once, where the plain one holds only at one look that was chosen beforehand. */
Interval interval_for_every_look(Interval interval, double launches);

/* 1 if it is all above zero, -1 if it is all below, and else 0. */
static inline int interval_sign(Interval interval)
{
    return (interval.low > 0) - (interval.high < 0);
}
