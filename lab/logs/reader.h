/* Streams the rows of a trace, checked and in order, in constant memory. It runs in preloadctl,
 * which has one thread. */
#pragma once

#include <stdio.h>

#include "trace/row.h"

#define TRACE_MAX_NAME_BYTES 4096
#define TRACE_MAX_USERS 1000
#define TRACE_MAX_DURATION_S 1e7
/* The catalog counts a file's pages in 32 bits. */
#define TRACE_MAX_FILE_BYTES (G_GUINT64_CONSTANT(1) << 43)

typedef struct TraceReader TraceReader;

/* Reads up to the header. The file is borrowed, and `name` begins every error message. */
TraceReader *trace_reader_new(FILE *file, const char *name, GError **error);
void trace_reader_free(TraceReader *reader);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(TraceReader, trace_reader_free)

/* NULL at the end, and also on failure, with `error` set. The row lasts until the next call. */
const TraceRow *trace_reader_next(TraceReader *reader, GError **error);

TraceLayout trace_reader_layout(const TraceReader *reader);
/* Whether it has a column of events. If not, every row is a start. */
gboolean trace_reader_has_events(const TraceReader *reader);
/* Whether it is ActivityWatch's log of focus. Its rows are then no launches, may come in any order,
 * and have their duration in microseconds as their `length`. */
gboolean trace_reader_tells_focus(const TraceReader *reader);
guint64 trace_reader_bytes(const TraceReader *reader);

/* Puts the trace's name and the current line before the message, and returns FALSE. */
gboolean trace_reader_locate(const TraceReader *reader, GError **error);

/* What has been left out so far, in a sentence each. */
GStrv trace_reader_notes(const TraceReader *reader);
