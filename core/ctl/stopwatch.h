#pragma once

#include <glib.h>

/* Runs a command and times it. With `settle_ms` 0 that is until it exits, which must be a success.
 * Otherwise it is until its processes last did anything before idling that long; they are then
 * ended. It keeps the program open for at least `hold_s`, if that is possible. */
gboolean stopwatch_run(char **command, int settle_ms, double hold_s, double *seconds,
                       GError **error);

/* Makes SIGINT and SIGTERM fail the next stopwatch_run(), so that the caller can tidy up. */
void stopwatch_catch_interrupts(void);
