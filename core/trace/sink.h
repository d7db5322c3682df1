/* The file that a recording goes to: private, capped, only ever appended to, and in whole rows.
 * Only the main thread uses it. */
#pragma once

#include <glib.h>

typedef struct Sink Sink;

/* `last_time_us` gets the time of an earlier recording's last row, or 0. */
Sink *sink_open(const char *path, guint64 cap_bytes, gint64 *last_time_us, GError **error);
/* Flushes it first. */
void sink_close(Sink *sink);

/* FALSE once the cap is reached or a write has failed: a trace with a hole in it would mislead. */
gboolean sink_is_open(const Sink *sink);
void sink_add(Sink *sink, const GString *row);
void sink_flush(Sink *sink);
