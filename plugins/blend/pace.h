/* When launches come, whichever the app: a table of hazards by the length of the quiet spell. The
 * host calls the plugin on its main thread only. */
#pragma once

#include <glib.h>

/* Two to an octave, up to 2^16 cycles, which is 15 days at the default. */
#define PACE_BINS 32

/* Fading amounts. */
typedef struct {
    double cycles;
    double busy_cycles; /* those with a launch */
    double launches;
} PaceBin;

typedef struct {
    PaceBin bins[PACE_BINS];
} Pace;

typedef struct {
    double chance;   /* that the coming cycle has a launch */
    double launches; /* how many, if so */
} Outlook;

/* `quiet_cycles` counts from the last busy cycle, so it is 1 for the cycle after that. */
guint pace_bin(double quiet_cycles);
/* A spell has ended in a busy cycle. Its launches go to the bin that is returned. */
PaceBin *pace_end_spell(Pace *pace, double quiet_cycles, double weight);
Outlook pace_outlook(const Pace *pace, double quiet_cycles, double weight);
void pace_scale(Pace *pace, double factor);
