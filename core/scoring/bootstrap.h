/* A confidence interval for a mean over launches, from a block bootstrap. Launches that follow each
 * other are alike, so whole blocks of them are resampled. Only the main thread uses it. */
#pragma once

#include <glib.h>

/* With fewer, resampling says little about the spread. */
#define BOOTSTRAP_MIN_BLOCKS 10

typedef struct {
    double launches;
    double sum;
} BlockSum;

/* At 95%. `low` and `high` are NAN if there are too few blocks. */
typedef struct {
    double mean, low, high;
} Interval;

/* The same blocks always give the same interval. */
Interval bootstrap_mean(const BlockSum *blocks, guint count);
