/* Reading the small text files of /proc and /sys. */
#pragma once

#include <glib.h>

/* The file at the joined path, with trailing space removed, or NULL. */
char *procfile_read(const char *directory, const char *name);

/* The number that a file begins with. */
gboolean procfile_number(const char *directory, const char *name, guint64 *value);

/* The number after "KEY:" or "KEY " at the start of a line. `text` may be NULL. */
gboolean procfile_field(const char *text, const char *key, guint64 *value);

/* Reads up to `count` numbers from the start of the text, and returns how many there were. */
guint procfile_numbers(const char *text, guint64 *values, guint count);
