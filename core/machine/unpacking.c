#include "machine/unpacking.h"

/* The sums are halved at this size, so that old batches fade. */
#define REMEMBERED_BYTES 256e6
/* Less than this is mostly noise, and counts as if the rest had cost nothing. */
#define LEAST_BYTES 1e6
/* The way that has been slower still gets this share of the bytes, in case that was chance. */
#define TRIAL_SHARE 0.1
/* Threads must cut the time to this share to be worth their CPUs. */
#define WORTHWHILE_SHARE 0.75

void unpacking_add_batch(Unpacking *unpacking, gboolean was_parallel, double bytes, double seconds)
{
    double kept = unpacking->bytes[0] + unpacking->bytes[1] > REMEMBERED_BYTES ? 0.5 : 1;

    for (int way = 0; way < 2; way++) {
        gboolean is_its = way == (was_parallel ? 1 : 0);
        unpacking->bytes[way] = unpacking->bytes[way] * kept + (is_its ? bytes : 0);
        unpacking->seconds[way] = unpacking->seconds[way] * kept + (is_its ? MAX(seconds, 0) : 0);
    }
}

static double s_per_byte(double seconds, double bytes)
{
    return seconds / MAX(bytes, LEAST_BYTES);
}

double unpacking_s_per_byte(const Unpacking *unpacking)
{
    /* Where threads gain nothing, their batches tell as much as the others. */
    return MAX(s_per_byte(unpacking->seconds[0], unpacking->bytes[0]),
               s_per_byte(unpacking->seconds[0] + unpacking->seconds[1],
                          unpacking->bytes[0] + unpacking->bytes[1]));
}

gboolean unpacking_wants_parallel(const Unpacking *unpacking)
{
    if (unpacking->bytes[0] <= MAX(TRIAL_SHARE * unpacking->bytes[1], LEAST_BYTES))
        return FALSE;
    return unpacking->bytes[1] <= TRIAL_SHARE * unpacking->bytes[0] ||
           unpacking->seconds[1] / unpacking->bytes[1] <=
               WORTHWHILE_SHARE * unpacking_s_per_byte(unpacking);
}
