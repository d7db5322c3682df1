#include "config/units.h"

#include <string.h>

static double seconds_in(const char *name, gsize length)
{
    static const struct {
        const char *name;
        double seconds;
    } units[] = {{"ms", 0.001}, {"s", 1},    {"sec", 1},   {"m", 60},
                 {"min", 60},   {"h", 3600}, {"d", 86400}, {"w", 7 * 86400}};

    for (guint i = 0; i < G_N_ELEMENTS(units); i++) {
        if (strlen(units[i].name) == length && strncmp(name, units[i].name, length) == 0)
            return units[i].seconds;
    }
    return 0;
}

static gboolean parse_time(const char *text, double *seconds)
{
    *seconds = 0;
    do {
        char *rest = NULL;
        double count = g_ascii_strtod(text, &rest);
        const char *name = rest + strspn(rest, " ");
        gsize length = strspn(name, "abcdefghijklmnopqrstuvwxyz");

        if (!g_ascii_isdigit(*text) || seconds_in(name, length) == 0)
            return FALSE;
        *seconds += count * seconds_in(name, length);
        text = name + length + strspn(name + length, " ");
    } while (*text);
    return TRUE;
}

static gboolean parse_percent(const char *text, double *percent)
{
    char *rest = NULL;

    *percent = g_ascii_strtod(text, &rest);
    return rest != text && g_str_equal(rest + strspn(rest, " "), "%");
}

gboolean units_parse(const char *text, Unit unit, double *number)
{
    gboolean is_time = unit == UNIT_SECONDS || unit == UNIT_HOURS;

    if (unit == UNIT_NONE || !(is_time ? parse_time : parse_percent)(text, number))
        return FALSE;
    if (unit == UNIT_HOURS)
        *number /= 3600;
    if (unit == UNIT_SHARE)
        *number /= 100;
    return TRUE;
}
