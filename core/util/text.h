/* Turns untrusted bytes and quantities into text that is safe to show. It keeps no state of its
 * own, so any thread may call it. */
#pragma once

#include <glib.h>

/* A copy that is valid UTF-8 and cannot act on a terminal: control and direction characters, and
 * bytes that are not UTF-8, become \xNN. */
char *text_inert(const char *bytes);
/* The same, but newlines stay. */
char *text_inert_lines(const char *bytes);

/* Appends bytes as one printable ASCII word, with %NN escapes. */
void text_append_word(GString *out, const char *bytes);

/* Undoes text_append_word() in place. FALSE for a malformed escape or an escaped NUL. */
gboolean text_decode_word(char *word);

/* "1.5 MiB" */
char *text_size(guint64 bytes);

/* Whether it is 1 to 64 letters, digits, '_' and '-', or also any of `extra`. */
gboolean text_is_name(const char *text, const char *extra);
