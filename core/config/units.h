/* Reads times and shares that are written with a unit. Any thread may call these. */
#pragma once

#include <glib.h>

/* The unit of a setting's bare number. */
typedef enum {
    UNIT_NONE,
    UNIT_SECONDS,
    UNIT_HOURS,
    UNIT_PERCENT,
    UNIT_SHARE, /* from 0 to 1 */
} Unit;

#define TIME_PATTERN "^([0-9][0-9.]* *(ms|s|sec|m|min|h|d|w) *)+$"
#define PERCENT_PATTERN "^-?[0-9][0-9.]* *%$"

/* Reads a text such as "90s", "1h 30min" or "50%" as a number of `unit`. FALSE if it has no unit,
 * or one of another kind. */
gboolean units_parse(const char *text, Unit unit, double *number);
