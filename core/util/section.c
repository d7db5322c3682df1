/* A value is written as a number, "@app", "&file" or "'text", the text percent-escaped. */
#include "util/section.h"

#include <math.h>
#include <string.h>

#include "util/text.h"

/* Doubles hold every integer up to this. */
#define EXACT_INTEGERS 9007199254740992.0
/* Holds a fraction's place in a draft. Texts have it escaped. */
#define FRACTION_MARK '\1'

Section *section_new(const char *plugin)
{
    Section *section = g_new(Section, 1);

    section->plugin = g_strdup(plugin);
    section->lines = g_string_new(NULL);
    section->fractions = g_array_new(FALSE, FALSE, sizeof(double));
    return section;
}

void section_free(Section *section)
{
    g_free(section->plugin);
    g_string_free(section->lines, TRUE);
    g_array_unref(section->fractions);
    g_free(section);
}

GHashTable *sections_new(void)
{
    return g_hash_table_new_full(g_str_hash, g_str_equal, g_free, (GDestroyNotify)section_free);
}

/* Most of a state file is integers, and printf() would take most of a save. */
static void append_integer(GString *out, guint64 value)
{
    char digits[20];
    gsize start = sizeof digits;

    do
        digits[--start] = (char)('0' + value % 10);
    while (value /= 10);
    g_string_append_len(out, digits + start, (gssize)(sizeof digits - start));
}

static void append_number(GString *out, double number, GArray *fractions)
{
    char buffer[G_ASCII_DTOSTR_BUF_SIZE];

    if (!signbit(number) && number < EXACT_INTEGERS && number == floor(number)) {
        append_integer(out, (guint64)number);
    } else if (fractions) {
        g_string_append_c(out, FRACTION_MARK);
        g_array_append_val(fractions, number);
    } else {
        g_string_append(out, g_ascii_dtostr(buffer, sizeof buffer, number));
    }
}

static void encode(GString *out, const char *tag, const struct preload_value *values, size_t count,
                   GArray *fractions)
{
    g_string_append(out, tag);
    for (const struct preload_value *value = values; count-- > 0; value++) {
        g_string_append_c(out, '\t');
        if (value->type == PRELOAD_VALUE_NUMBER) {
            append_number(out, value->number, fractions);
        } else if (value->type == PRELOAD_VALUE_TEXT) {
            g_string_append_c(out, '\'');
            text_append_word(out, value->text);
        } else {
            g_string_append_c(out, value->type == PRELOAD_VALUE_APP ? '@' : '&');
            append_integer(out, value->id);
        }
    }
}

static gboolean parse_integer(const char *text, guint64 *value)
{
    const char *digit = text;

    for (*value = 0; g_ascii_isdigit(*digit) && digit - text < 15; digit++)
        *value = *value * 10 + (guint64)(*digit - '0');
    return digit > text && *digit == '\0';
}

static gboolean decode_value(char *field, struct preload_value *value)
{
    guint64 integer = 0;

    if (*field == '\'') {
        *value = VALUE_TEXT(field + 1);
        return text_decode_word(field + 1);
    }
    if (*field == '@' || *field == '&') {
        if (!parse_integer(field + 1, &integer) || integer > G_MAXUINT32)
            return FALSE;
        *value = *field == '@' ? VALUE_APP(integer) : VALUE_FILE(integer);
        return TRUE;
    }
    if (parse_integer(field, &integer)) {
        *value = VALUE_NUMBER(integer);
        return TRUE;
    }

    char *end = NULL;
    *value = VALUE_NUMBER(g_ascii_strtod(field, &end));
    return end != field && *end == '\0' && isfinite(value->number);
}

gboolean record_decode(char *line, RecordFunc visit, void *data)
{
    struct preload_value values[PRELOAD_RECORD_MAX_VALUES];
    const char *tag = strsep(&line, "\t");
    size_t count = 0;

    while (line) {
        if (count == G_N_ELEMENTS(values) || !decode_value(strsep(&line, "\t"), &values[count++]))
            return FALSE;
    }
    return text_is_name(tag, ".") && visit(data, tag, values, count);
}

void section_add(Section *section, const char *tag, const struct preload_value *values,
                 size_t count)
{
    encode(section->lines, tag, values, count, NULL);
    g_string_append_c(section->lines, '\n');
}

void section_draft(Section *section, const char *tag, const struct preload_value *values,
                   size_t count)
{
    encode(section->lines, tag, values, count, section->fractions);
    g_string_append_c(section->lines, '\n');
}

void section_finish(Section *section)
{
    if (section->fractions->len == 0)
        return;

    g_autoptr(GString) draft = section->lines;
    const char *text = draft->str;
    section->lines = g_string_sized_new(draft->len);
    for (guint i = 0; i < section->fractions->len; i++) {
        const char *mark = strchr(text, FRACTION_MARK);
        g_string_append_len(section->lines, text, mark - text);
        append_number(section->lines, g_array_index(section->fractions, double, i), NULL);
        text = mark + 1;
    }
    g_string_append(section->lines, text);
    g_array_unref(section->fractions);
    section->fractions = g_array_new(FALSE, FALSE, sizeof(double));
}

/* Returns how many records were refused. The others are appended to `kept`, if there is one. */
static guint walk(const Section *section, RecordFunc visit, void *data, GString *kept)
{
    g_autoptr(GString) copy = g_string_new(NULL);
    guint refused = 0;

    for (const char *line = section->lines->str, *end; (end = strchr(line, '\n')); line = end + 1) {
        g_string_append_len(g_string_truncate(copy, 0), line, end - line);
        if (!record_decode(copy->str, visit, data))
            refused++;
        else if (kept)
            g_string_append_len(kept, line, end + 1 - line);
    }
    return refused;
}

guint section_foreach(const Section *section, RecordFunc visit, void *data)
{
    return walk(section, visit, data, NULL);
}

guint section_filter(Section *section, RecordFunc keep, void *data)
{
    GString *kept = g_string_new(NULL);
    guint dropped = walk(section, keep, data, kept);

    g_string_free(section->lines, TRUE);
    section->lines = kept;
    return dropped;
}
