#include "lab/formats/worded-date.h"

#include <glib.h>
#include <string.h>

#define DIGITS "0123456789"
#define LEAST_LETTERS 3

typedef enum {
    PART_YEAR,
    PART_MONTH,
    PART_DAY,
    PART_WEEKDAY,
    PART_CLOCK,
    PART_HALF_OF_DAY,
    PART_ZONE,
    PART_UNKNOWN,
} Part;

static const char *const months[] = {"january",  "february", "march",  "april",     "may",
                                     "june",     "july",     "august", "september", "october",
                                     "november", "december", NULL};
static const char *const weekdays[] = {"monday", "tuesday",  "wednesday", "thursday",
                                       "friday", "saturday", "sunday",    NULL};

/* The place, from 1, of the name that the word is or abbreviates. 0 if there is none. */
static guint find_name(const char *const *names, const char *word)
{
    for (guint i = 0; names[i] && strlen(word) >= LEAST_LETTERS; i++) {
        if (g_str_has_prefix(names[i], word))
            return i + 1;
    }
    return 0;
}

static Part classify(const char *word)
{
    gsize digits = strspn(word, DIGITS);

    if (digits == 4 && !word[digits])
        return PART_YEAR;
    if (digits > 0 && digits <= 2 && !word[digits])
        return PART_DAY;
    if (digits > 0 && digits <= 2 && word[digits] == ':')
        return PART_CLOCK;
    if (find_name(months, word))
        return PART_MONTH;
    if (find_name(weekdays, word))
        return PART_WEEKDAY;
    if (g_str_equal(word, "am") || g_str_equal(word, "pm"))
        return PART_HALF_OF_DAY;
    if (g_str_equal(word, "utc") || g_str_equal(word, "gmt") || *word == '+' || *word == '-')
        return PART_ZONE;
    return PART_UNKNOWN;
}

static GStrv split_into_words(const char *text)
{
    g_autofree char *lower = g_ascii_strdown(text, -1);

    /* Dashes in the first word are those of 1-Mar-2024. A later one begins a zone. */
    for (char *at = lower; *at && *at != ' '; at++) {
        if (*at == '-')
            *at = ' ';
    }
    return g_strsplit_set(lower, " ,", -1);
}

char *worded_date_as_iso(const char *text)
{
    g_auto(GStrv) words = split_into_words(text);
    const char *parts[PART_UNKNOWN] = {NULL};

    for (char **word = words; *word; word++) {
        if (**word == '\0')
            continue;
        Part part = classify(*word);
        if (part == PART_UNKNOWN || parts[part])
            return NULL;
        parts[part] = *word;
    }
    if (!parts[PART_YEAR] || !parts[PART_MONTH] || !parts[PART_DAY])
        return NULL;

    char *after_hour = NULL;
    guint64 hour =
        g_ascii_strtoull(parts[PART_CLOCK] ? parts[PART_CLOCK] : "0:00", &after_hour, 10);
    if (parts[PART_HALF_OF_DAY]) {
        if (hour < 1 || hour > 12)
            return NULL;
        hour %= 12;
        if (g_str_equal(parts[PART_HALF_OF_DAY], "pm"))
            hour += 12;
    }
    const char *offset = "";
    if (parts[PART_ZONE] && !g_ascii_isalpha(*parts[PART_ZONE]))
        offset = parts[PART_ZONE];
    return g_strdup_printf("%s-%u-%sT%02u%s%s", parts[PART_YEAR],
                           find_name(months, parts[PART_MONTH]), parts[PART_DAY], (guint)hour,
                           after_hour, offset);
}
