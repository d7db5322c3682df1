/* Exponential fading without touching what fades. Instead of shrinking every stored amount as time
 * passes, new amounts are added at a growing weight: an amount is worth amount / weight now, and
 * the ratio of two amounts needs no correction at all. */
#pragma once

#include <math.h>
#include <stdbool.h>

#include "preload-plugin.h"

#define SECONDS_PER_HOUR 3600.0
/* e^200 is about 1e87, which leaves a double room for products of two amounts. */
#define FADING_MAX_EXPONENT 200.0

typedef struct {
    double decay_per_s; /* the thesis's lambda */
    double origin_s;    /* when the weight was 1 */
    double weight;      /* of an event at the last fading_advance() */
    bool started;       /* what is loaded before the first event counts as of that event */
} Fading;

static inline Fading fading_new(double halflife_s)
{
    return (Fading){.decay_per_s = M_LN2 / halflife_s, .weight = 1};
}

/* model.halflife, or the thesis's week if the host has none. */
static inline double fading_halflife_s(const struct preload_host *host)
{
    double hours = host->option_number(host, "model.halflife");
    return (hours > 0 ? hours : 168) * SECONDS_PER_HOUR;
}

static inline double fading_weight_at(const Fading *fading, double time_s)
{
    if (!fading->started)
        return 1;
    double exponent = fading->decay_per_s * (time_s - fading->origin_s);
    return fmax(fading->weight, exp(fmin(exponent, FADING_MAX_EXPONENT)));
}

/* Moves to time_s. Returns the factor by which the caller must multiply all its amounts: 1, except
 * when the weight has grown too large and starts over. */
static inline double fading_advance(Fading *fading, double time_s)
{
    double exponent = fading->started ? fading->decay_per_s * (time_s - fading->origin_s) : 0;
    if (fading->started && exponent < FADING_MAX_EXPONENT) {
        fading->weight = fading_weight_at(fading, time_s);
        return 1;
    }
    fading->started = true;
    fading->origin_s = time_s;
    fading->weight = 1;
    return exp(-exponent);
}

/* The time between the moments that had these weights, as an amount. */
static inline double fading_span_s(const Fading *fading, double from_weight, double to_weight)
{
    return (to_weight - from_weight) / fading->decay_per_s;
}

/* Eq. 3.10: the fading mean after a sample taken gap_s after the one before. */
static inline double fading_mean(const Fading *fading, double mean, double sample, double gap_s)
{
    return mean - expm1(-fading->decay_per_s * gap_s) * (sample - mean);
}
