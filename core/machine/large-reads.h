/* Finds processes that are reading a file larger than memory, such as a film. To give them room
 * would be of no use, even if they have read that file before. The main thread uses it. */
#pragma once

#include <glib.h>

/* The most that any process has left to read of an open file of more than `least_bytes`, of which
 * it has read a part. It takes about 20 microseconds for each process. */
guint64 large_reads_find_remaining_bytes(const char *proc_root, guint64 least_bytes);
