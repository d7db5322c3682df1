/* Reads a configuration file's text from the disk. Only the main thread uses it. */
#pragma once

#include <glib.h>

/* Stops just past CONFIG_MAX_FILE_BYTES, and never waits long, whatever the path names. */
GString *source_read(const char *path, GError **error);

/* Turns UTF-16 and UTF-32 into UTF-8, drops a byte-order mark, and ends lines with '\n'. On a
 * fault, sets `flaw` and returns the text before it. */
char *source_decode(const char *bytes, gsize length, const char **flaw);
