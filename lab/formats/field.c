#include "lab/formats/field.h"

#include <math.h>
#include <string.h>

#include "lab/formats/worded-date.h"
#include "trace/row.h"

#define DIGITS "0123456789"
#define MAX_NUMBER_BYTES 63

static const char not_a_time[] =
    "is neither Unix seconds nor an ISO 8601 time such as 2024-01-31T09:30:00Z";

/* The length of the mark, if `text` begins with one and then a group of exactly three digits. */
static gsize group_mark(const char *text)
{
    static const char *const marks[] = {",", ".", " ", "'", "\u00a0", "\u202f", "\u2019"};

    for (guint i = 0; i < G_N_ELEMENTS(marks); i++) {
        if (g_str_has_prefix(text, marks[i]) && strspn(text + strlen(marks[i]), DIGITS) == 3)
            return strlen(marks[i]);
    }
    return 0;
}

/* Copies a number without the marks between its thousands. A lone mark that is one of `decimals`
 * is left, since it may begin a fraction. */
static void ungroup(const char *text, const char *decimals, char *out)
{
    gsize lead = strspn(text, DIGITS);
    const char *mark = text + lead, *rest = mark;
    gsize mark_length = lead >= 1 && lead <= 3 && *text != '0' ? group_mark(mark) : 0;

    memcpy(out, text, lead);
    out += lead;
    if (mark_length > 0 && (!strchr(decimals, *mark) || strpbrk(mark + 1, ".,"))) {
        for (; group_mark(rest) && strncmp(rest, mark, mark_length) == 0; rest += mark_length + 3) {
            memcpy(out, rest + mark_length, 3);
            out += 3;
        }
    }
    memcpy(out, rest, strlen(rest) + 1);
}

/* Reads DIGITS[.DIGITS][eN], and gives the worth of its last digit in `step`. */
static gboolean parse_decimal(char *text, double *value, double *step)
{
    const char *exponent = strpbrk(text, "eE"), *point;
    char *end;

    g_strdelimit(text, ",", '.');
    if (text[strspn(text, DIGITS ".eE+-")] != '\0')
        return FALSE;
    *value = g_ascii_strtod(text, &end);
    if (end == text || *end)
        return FALSE;
    point = strchr(text, '.');
    *step = 1;
    if (exponent && point)
        *step = pow(10, g_ascii_strtod(exponent + 1, NULL) - (double)(exponent - point - 1));
    return TRUE;
}

static const char *parse_iso_time(const char *text, gint64 *time_us)
{
    g_autoptr(GTimeZone) utc = g_time_zone_new_utc();
    g_autoptr(GString) tidy = g_string_new(text);
    const gssize seconds_at = (gssize)strlen("2024-01-31T09:30");

    /* With the year first, the order of month and day is certain. */
    if (strspn(text, DIGITS) == 4 && (text[4] == '/' || text[4] == '.'))
        g_string_replace(tidy, (char[]){text[4], '\0'}, "-", 2);
    for (gsize at = 5; at <= 11 && at < tidy->len && tidy->str[4] == '-'; at += 3) {
        if (strspn(tidy->str + at, DIGITS) == 1)
            g_string_insert_c(tidy, (gssize)at, '0');
    }
    /* GLib wants seconds, and no blank before the zone. */
    g_string_replace(tidy, " UTC", "Z", 1);
    g_string_replace(tidy, " +", "+", 1);
    g_string_replace(tidy, " -", "-", 1);
    if (tidy->len == strlen("2024-01-31"))
        g_string_append(tidy, "T00:00");
    if (tidy->len >= (gsize)seconds_at && tidy->str[seconds_at - 3] == ':' &&
        tidy->str[seconds_at] != ':')
        g_string_insert(tidy, seconds_at, ":00");
    g_string_ascii_up(tidy);

    g_autoptr(GDateTime) date = g_date_time_new_from_iso8601(tidy->str, utc);
    if (!date)
        return not_a_time;
    *time_us = g_date_time_to_unix(date) * G_USEC_PER_SEC + g_date_time_get_microsecond(date);
    return *time_us < 0 ? "is before 1970" : NULL;
}

const char *field_parse_time(const char *text, gboolean decimal_comma, gint64 *time_us)
{
    char number[MAX_NUMBER_BYTES + 1];
    double seconds, step;

    if (trace_parse_time(text, time_us))
        return NULL;
    if (strlen(text) > MAX_NUMBER_BYTES)
        return not_a_time;
    ungroup(text, ".,", number);
    if (!decimal_comma && strspn(number, DIGITS) <= 3 &&
        group_mark(number + strspn(number, DIGITS)))
        return "could hold thousands or a fraction; write it without the comma";
    if (!parse_decimal(number, &seconds, &step)) {
        g_autofree char *reworded = worded_date_as_iso(text);
        return parse_iso_time(reworded ? reworded : text, time_us);
    }
    if (seconds < 0)
        return "is negative";
    if (seconds > (double)FIELD_MAX_TIME_S)
        return "is past the limit of 2e12 seconds; is it in a smaller unit?";
    if (step > 1)
        return "has lost digits to a spreadsheet's rounding; format the column as a number";
    *time_us = llround(seconds * G_USEC_PER_SEC);
    return NULL;
}

const char *field_parse_count(const char *text, guint64 *count)
{
    char number[MAX_NUMBER_BYTES + 1];
    double value, step;

    if (g_ascii_string_to_unsigned(text, 10, 0, G_MAXUINT64, count, NULL))
        return NULL;
    if (strlen(text) > MAX_NUMBER_BYTES)
        return "is not a whole number";
    /* A count has no fraction, so three digits after a mark are thousands, unless they are 000. */
    ungroup(text, g_str_has_suffix(text, "000") ? ".," : "", number);
    if (strspn(number, DIGITS) <= 3 && *number != '0' &&
        group_mark(number + strspn(number, DIGITS)))
        return "could hold thousands or a fraction; write digits alone";
    if (!parse_decimal(number, &value, &step) || value != floor(value))
        return "is not a whole number";
    if (value < 0)
        return "is negative";
    if (value >= 0x1p63)
        return "is too large";
    *count = (guint64)value;
    return NULL;
}
