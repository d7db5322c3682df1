#include "config/value.h"

#include <math.h>

#include "config/caps.h"
#include "util/error.h"
#include "util/text.h"

/* Plugins read numbers as doubles, which hold whole numbers exactly up to here. */
#define MAX_EXACT_INTEGER 0x1p53
/* No key or label is longer, so nothing longer is a slip for one. */
#define MAX_WORD_BYTES 80

gboolean value_is_text(const struct preload_option *option)
{
    return option->type != PRELOAD_OPTION_BOOL && option->type != PRELOAD_OPTION_INT &&
           option->type != PRELOAD_OPTION_REAL && option->type != PRELOAD_OPTION_SIZE;
}

gboolean value_has_range(const struct preload_option *option)
{
    return option->min != 0 || option->max != 0;
}

char *value_format_number(double number)
{
    char text[G_ASCII_DTOSTR_BUF_SIZE];

    for (int decimals = 0; decimals <= 17; decimals++) {
        char format[8];

        g_snprintf(format, sizeof format, "%%.%df", decimals);
        g_ascii_formatd(text, sizeof text, format, number == 0 ? 0 : number);
        if (g_ascii_strtod(text, NULL) == number)
            return g_strdup(text);
    }
    return g_strdup(g_ascii_dtostr(text, sizeof text, number));
}

static char *format_bound(const struct preload_option *option, double bound)
{
    static const char *const units[] = {"", "KiB", "MiB", "GiB", "TiB"};
    guint unit = 0;

    while (option->type == PRELOAD_OPTION_SIZE && bound > 0 && fmod(bound, 1024) == 0 &&
           unit + 1 < G_N_ELEMENTS(units)) {
        bound /= 1024;
        unit++;
    }
    g_autofree char *number = value_format_number(bound);
    return g_strconcat(number, units[unit], NULL);
}

char *value_describe(const struct preload_option *option)
{
    if (option->type == PRELOAD_OPTION_BOOL)
        return g_strdup("true or false");
    if (option->type == PRELOAD_OPTION_CHOICE) {
        g_auto(GStrv) choices = g_strsplit(option->choices, "|", -1);
        g_autofree char *joined = g_strjoinv(", ", choices);
        return g_strconcat("one of ", joined, NULL);
    }
    if (value_is_text(option))
        return g_strdup("text");

    const char *noun = option->type == PRELOAD_OPTION_INT    ? "a whole number"
                       : option->type == PRELOAD_OPTION_REAL ? "a number"
                                                             : "a size";
    if (!value_has_range(option))
        return g_strconcat(noun, option->type == PRELOAD_OPTION_SIZE ? " such as 4MiB" : "", NULL);
    g_autofree char *least = format_bound(option, option->min);
    g_autofree char *most = format_bound(option, option->max);
    return g_strdup_printf("%s from %s to %s", noun, least, most);
}

static char *check_boolean(const char *text)
{
    static const char *const yes[] = {"true", "yes", "on", "y", "1", NULL};
    static const char *const no[] = {"false", "no", "off", "n", "0", NULL};
    g_autofree char *lower = g_ascii_strdown(text, -1);

    if (g_strv_contains(yes, lower))
        return g_strdup("true");
    return g_strv_contains(no, lower) ? g_strdup("false") : NULL;
}

/* As in dd and du: K and KiB are 1024, KB is 1000. NAN if it is no unit. */
static double unit_bytes(const char *unit)
{
    static const char letters[] = "kmgt";

    if (!*unit || g_ascii_strcasecmp(unit, "b") == 0)
        return 1;
    const char *letter = strchr(letters, g_ascii_tolower(*unit));
    if (!letter)
        return NAN;
    double power = (double)(letter - letters + 1);
    if (g_ascii_strcasecmp(unit + 1, "b") == 0)
        return pow(1000, power);
    if (!unit[1] || g_ascii_strcasecmp(unit + 1, "i") == 0 ||
        g_ascii_strcasecmp(unit + 1, "ib") == 0)
        return pow(1024, power);
    return NAN;
}

static char *check_number(const struct preload_option *option, const char *text)
{
    g_autoptr(GString) digits = g_string_new(text);
    char *end = NULL;

    g_string_replace(digits, "_", "", 0); /* YAML 1.1 allows 2_000_000 */
    double number = g_ascii_strtod(digits->str, &end);
    if (end == digits->str)
        return NULL;
    g_strstrip(end);
    if (option->type == PRELOAD_OPTION_SIZE && number >= 0)
        number = *end ? round(number * unit_bytes(end)) : number;
    else if (option->type == PRELOAD_OPTION_SIZE || *end)
        return NULL;

    if (!isfinite(number))
        return NULL;
    if (option->type != PRELOAD_OPTION_REAL &&
        (number != floor(number) || fabs(number) > MAX_EXACT_INTEGER))
        return NULL;
    if (value_has_range(option) && (number < option->min || number > option->max))
        return NULL;
    return value_format_number(number);
}

static char *check_choice(const struct preload_option *option, const char *text)
{
    g_auto(GStrv) choices = g_strsplit(option->choices, "|", -1);

    return g_strv_contains((const char *const *)choices, text) ? g_strdup(text) : NULL;
}

char *value_check(const struct preload_option *option, const char *text, GError **error)
{
    char *checked = NULL;

    if (strlen(text) > CONFIG_MAX_TEXT_BYTES || !g_utf8_validate(text, -1, NULL)) {
        fail(error, "must be UTF-8 of at most %d bytes", CONFIG_MAX_TEXT_BYTES);
        return NULL;
    }
    if (option->type == PRELOAD_OPTION_BOOL)
        checked = check_boolean(text);
    else if (option->type == PRELOAD_OPTION_CHOICE)
        checked = check_choice(option, text);
    else
        checked = value_is_text(option) ? g_strdup(text) : check_number(option, text);

    if (!checked) {
        g_autofree char *wanted = value_describe(option);
        g_autofree char *shown = text_inert(text);
        fail(error, "must be %s, not '%s'", wanted, shown);
    }
    return checked;
}

char *value_default(const struct preload_option *option)
{
    char *checked = value_check(option, option->default_value, NULL);

    return checked ? checked : g_strdup(option->default_value);
}

/* Insertions, deletions, substitutions and swaps of neighbours, ignoring case. */
static gsize edit_distance(const char *a, const char *b)
{
    gsize a_length = strlen(a), b_length = strlen(b);
    guint8 cost[MAX_WORD_BYTES + 1][MAX_WORD_BYTES + 1];

    if (a_length > MAX_WORD_BYTES || b_length > MAX_WORD_BYTES)
        return G_MAXSIZE;
    for (gsize i = 0; i <= a_length; i++) {
        for (gsize j = 0; j <= b_length; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = (guint8)(i + j);
                continue;
            }
            int differ = g_ascii_tolower(a[i - 1]) != g_ascii_tolower(b[j - 1]);
            int best = MIN(MIN(cost[i - 1][j], cost[i][j - 1]) + 1, cost[i - 1][j - 1] + differ);
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                best = MIN(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = (guint8)best;
        }
    }
    return cost[a_length][b_length];
}

const char *nearest_word(const char *word, const GPtrArray *known)
{
    const char *nearest = NULL;
    gsize least = strlen(word) / 3 + 1; /* about one slip in three letters */

    for (guint i = 0; i < known->len; i++) {
        gsize distance = edit_distance(word, known->pdata[i]);
        if (distance < least) {
            least = distance;
            nearest = known->pdata[i];
        }
    }
    return nearest;
}

char *suggest_word(const char *word, const GPtrArray *known)
{
    const char *nearest = nearest_word(word, known);

    if (nearest)
        return g_strdup_printf("did you mean '%s'?", nearest);
    if (known->len == 0)
        return g_strdup("there are none");

    GString *list = g_string_new("the choices are");
    for (guint i = 0; i < known->len; i++)
        g_string_append_printf(list, "%s %s", i ? "," : "", (const char *)known->pdata[i]);
    return g_string_free(list, FALSE);
}
