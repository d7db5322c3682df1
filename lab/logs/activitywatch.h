/* Turns ActivityWatch's JSON export into a trace. It says which window had the focus, and not what
 * was running, so launches are inferred. Window titles are dropped. */
#pragma once

#include <glib.h>
#include <stdio.h>

/* `note` receives a sentence on what was inferred and left out. */
GString *activitywatch_to_csv(FILE *file, char **note, GError **error);
