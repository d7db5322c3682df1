/* Times and counts, as people and spreadsheets write them. What could mean two things is refused.
 * Each function returns NULL, or else what is wrong, as a phrase to follow the quoted text. It
 * keeps no state of its own, so any thread may call it. */
#pragma once

#include <glib.h>

/* Far beyond any date, while sums of a few times in microseconds still fit in 64 bits. */
#define FIELD_MAX_TIME_S G_GINT64_CONSTANT(2000000000000)

/* Seconds, or a date and time, in ISO 8601 or with its month in English. It is UTC unless it names
 * a zone. `decimal_comma` allows "1,250" to mean one and a quarter. */
const char *field_parse_time(const char *text, gboolean decimal_comma, gint64 *time_us);

const char *field_parse_count(const char *text, guint64 *count);
