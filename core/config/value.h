/* Checks what a user wrote for one option, of the core or of a plugin. Only the main thread uses
 * it. */
#pragma once

#include <glib.h>
#include <preload-plugin.h>

/* The value in its one checked spelling: numbers and sizes in plain decimal, booleans as "true" or
 * "false". The error reads on from the option's name: "must be ...". */
char *value_check(const struct preload_option *option, const char *text, GError **error);

/* The checked default. A plugin's faulty default is given as it stands. */
char *value_default(const struct preload_option *option);

/* The shortest decimal that reads back as the same number. */
char *value_format_number(double number);

/* What the option takes: "a number from 0 to 1". */
char *value_describe(const struct preload_option *option);

gboolean value_is_text(const struct preload_option *option);
gboolean value_has_range(const struct preload_option *option);

/* The one of `known` (strings) that `word` is likely a slip for, or NULL. */
const char *nearest_word(const char *word, const GPtrArray *known);

/* "did you mean 'x'?", or else a list of all that is known. */
char *suggest_word(const char *word, const GPtrArray *known);
