/* Sorts pairs of a key and a value. It keeps no state of its own, so any thread may call it. */
#pragma once

#include <glib.h>

typedef struct {
    guint64 key;
    guint value;
} SortPair;

/* Sorts by key, keeping the order of equal keys. It is a radix sort: plans have hundreds of
 * thousands of keys, and one is made between an exec and its first read. */
void sort_pairs(SortPair *pairs, guint count);

/* A key that puts the largest first. Floats that are not negative sort as their bits do. */
static inline guint64 sort_key_descending(float value)
{
    union {
        float value;
        guint32 bits;
    } same = {value};

    return G_MAXUINT32 - same.bits;
}
