/* Infers launches from an export of ActivityWatch, which tells only which window had the focus. It
 * runs in preloadctl, which has one thread. */
#pragma once

#include "lab/logs/reader.h"

/* These return a trace with a user for each host, and set `note` to a sentence on how it was made.
 * The second takes a reader of which trace_reader_tells_focus() is true. */
GString *activitywatch_read_json(FILE *file, char **note, GError **error);
GString *activitywatch_read_csv(TraceReader *reader, char **note, GError **error);
