/* The file that a recording goes to: private, capped, only ever appended to, and in whole rows.
 * Only the main thread uses it. */
#pragma once

#include <glib.h>

typedef struct RecordingFile RecordingFile;

/* `last_time_us` gets the time of an earlier recording's last row, or 0. */
RecordingFile *recording_file_open(const char *path, guint64 cap_bytes, gint64 *last_time_us,
                                   GError **error);
/* Flushes it first. */
void recording_file_close(RecordingFile *file);

/* FALSE once the cap is reached or a write has failed: a trace with a hole in it would mislead. */
gboolean recording_file_is_open(const RecordingFile *file);
void recording_file_add(RecordingFile *file, const GString *row);
void recording_file_flush(RecordingFile *file);
