#include "pace.h"

#include <math.h>

/* Before any evidence, the wait is taken to last four times as long again as it has so far.
 * The guess counts for a quarter of a launch. */
#define PRIOR_WAIT_RATIO 4.0
#define PRIOR_BUSY_CYCLES 0.25

/* 1, 2, 3, 4, 6, 8, 12, 16, 24... */
static double first_cycle_of(guint bin)
{
    return bin == 0 ? 1 : ldexp(bin % 2 ? 2 : 3, (int)(bin - 1) / 2);
}

guint pace_bin(double quiet_cycles)
{
    if (quiet_cycles < 2)
        return 0;
    int octave;
    double fraction = frexp(quiet_cycles, &octave);
    return MIN((guint)(2 * octave - 3) + (fraction >= 0.75), PACE_BINS - 1);
}

PaceBin *pace_end_spell(Pace *pace, double quiet_cycles, double weight)
{
    guint last = pace_bin(quiet_cycles);
    for (guint bin = 0; bin <= last; bin++) {
        double end = bin < last ? first_cycle_of(bin + 1) : quiet_cycles + 1;
        pace->bins[bin].cycles += (end - first_cycle_of(bin)) * weight;
    }
    pace->bins[last].busy_cycles += weight;
    return &pace->bins[last];
}

Outlook pace_outlook(const Pace *pace, double quiet_cycles, double weight)
{
    guint index = pace_bin(quiet_cycles);
    const PaceBin *bin = &pace->bins[index];
    double busy_cycles = bin->busy_cycles / weight + PRIOR_BUSY_CYCLES;
    double cycles = bin->cycles / weight + (quiet_cycles - first_cycle_of(index)) +
                    PRIOR_BUSY_CYCLES * PRIOR_WAIT_RATIO * first_cycle_of(index);
    return (Outlook){
        .chance = fmin(busy_cycles / cycles, 1),
        .launches = fmax((bin->launches / weight + PRIOR_BUSY_CYCLES) / busy_cycles, 1),
    };
}

void pace_scale(Pace *pace, double factor)
{
    for (guint i = 0; i < PACE_BINS; i++) {
        PaceBin *bin = &pace->bins[i];
        *bin = (PaceBin){bin->cycles * factor, bin->busy_cycles * factor, bin->launches * factor};
    }
}
