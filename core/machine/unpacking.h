/* What a byte of a compressed filesystem costs beyond its disk's time, learned from timed batches
 * of reads. This is arithmetic alone. Any thread may use it, and a race loses one batch at most. */
#pragma once

#include <glib.h>

/* Start it at zero. Each pair is of batches on one thread, and of those on every CPU. */
typedef struct {
    _Atomic double seconds[2], bytes[2];
} Unpacking;

void unpacking_add_batch(Unpacking *unpacking, gboolean was_parallel, double bytes, double seconds);

/* On one thread, as a program's faults are served. 0 until something has been measured. */
double unpacking_s_per_byte(const Unpacking *unpacking);

/* Whether the next batch should run on every CPU. Many kernels unpack one block of a mount at a
 * time and do not say so, and further threads then only spin. So both ways are tried. */
gboolean unpacking_wants_parallel(const Unpacking *unpacking);
