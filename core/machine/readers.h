/* Follows the processes that are reading a file larger than memory, such as a film. To give them
 * room would be of no use, even if they have read that file before. The main thread uses it. */
#pragma once

#include <glib.h>

typedef struct Readers Readers;

Readers *readers_new(void);
void readers_free(Readers *readers);

/* Searches every process for an open file of more than this size, and returns whether it found any
 * that it was not following. It takes about 20 microseconds for each process. */
gboolean readers_search(Readers *readers, const char *proc_root, guint64 least_bytes);

/* What they have read since the last call. INFINITY if one has finished, since its last reads can
 * no longer be told. */
double readers_take_bytes(Readers *readers);
