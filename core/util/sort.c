#include "util/sort.h"

#include <string.h>

void sort_pairs(SortPair *pairs, guint count)
{
    guint64 varying = 0;
    gboolean in_order = TRUE;

    for (guint i = 1; i < count; i++) {
        varying |= pairs[i].key ^ pairs[0].key;
        in_order &= pairs[i - 1].key <= pairs[i].key;
    }
    if (in_order)
        return;

    g_autofree SortPair *scratch = g_new(SortPair, count);
    SortPair *from = pairs;
    SortPair *to = scratch;
    for (int shift = 0; shift < 64; shift += 8) {
        guint starts[257] = {0};
        if ((varying >> shift & 0xff) == 0)
            continue;
        for (guint i = 0; i < count; i++)
            starts[(from[i].key >> shift & 0xff) + 1]++;
        for (int digit = 0; digit < 256; digit++)
            starts[digit + 1] += starts[digit];
        for (guint i = 0; i < count; i++)
            to[starts[from[i].key >> shift & 0xff]++] = from[i];
        SortPair *sorted = to;
        to = from;
        from = sorted;
    }
    if (from != pairs)
        memcpy(pairs, from, count * sizeof *pairs);
}
