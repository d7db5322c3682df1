/* Appends JSON to a string. The daemon only ever writes JSON, and this spares it json-glib and
 * GObject. `key` is NULL inside an array and at the top. Commas are added as needed. It keeps no
 * state of its own, so any thread may call it. */
#pragma once

#include <glib.h>

/* `bracket` is '{' or '[', and '}' or ']'. */
void json_open(GString *out, const char *key, char bracket);
void json_close(GString *out, char bracket);

/* Any bytes may be given: they pass through text_inert(). NULL is written as null. */
void json_put_text(GString *out, const char *key, const char *bytes);
void json_put_int(GString *out, const char *key, gint64 value);
/* A value that is not finite is written as null. */
void json_put_real(GString *out, const char *key, double value);
void json_put_bool(GString *out, const char *key, gboolean value);
