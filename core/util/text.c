#include "util/text.h"

#include <string.h>

static gboolean is_active(gunichar character)
{
    GUnicodeType type = g_unichar_type(character);

    return type == G_UNICODE_CONTROL || type == G_UNICODE_FORMAT ||
           type == G_UNICODE_LINE_SEPARATOR || type == G_UNICODE_PARAGRAPH_SEPARATOR;
}

char *text_inert(const char *bytes)
{
    GString *out = g_string_sized_new(strlen(bytes));

    while (*bytes) {
        gunichar character = g_utf8_get_char_validated(bytes, -1);
        if (!g_unichar_validate(character) || is_active(character)) {
            g_string_append_printf(out, "\\x%02x", (guchar)*bytes++);
        } else {
            const char *next = g_utf8_next_char(bytes);
            g_string_append_len(out, bytes, next - bytes);
            bytes = next;
        }
    }
    return g_string_free(out, FALSE);
}

void text_append_word(GString *out, const char *bytes)
{
    for (; *bytes; bytes++) {
        if (g_ascii_isgraph(*bytes) && *bytes != '%')
            g_string_append_c(out, *bytes);
        else
            g_string_append_printf(out, "%%%02X", (guchar)*bytes);
    }
}

gboolean text_decode_word(char *word)
{
    char *out = word;

    for (const char *in = word; *in; in++) {
        if (*in != '%') {
            *out++ = *in;
            continue;
        }
        if (!g_ascii_isxdigit(in[1]) || !g_ascii_isxdigit(in[2]))
            return FALSE;
        int byte = g_ascii_xdigit_value(in[1]) << 4 | g_ascii_xdigit_value(in[2]);
        if (byte == 0)
            return FALSE;
        *out++ = (char)byte;
        in += 2;
    }
    *out = '\0';
    return TRUE;
}

char *text_size(guint64 bytes)
{
    static const char *const units[] = {"KiB", "MiB", "GiB", "TiB"};
    double amount = (double)bytes / 1024;
    guint unit = 0;

    if (bytes < 1024)
        return g_strdup_printf("%u B", (guint)bytes);
    for (; amount >= 1024 && unit + 1 < G_N_ELEMENTS(units); unit++)
        amount /= 1024;
    return g_strdup_printf("%.1f %s", amount, units[unit]);
}

gboolean text_is_name(const char *text, const char *extra)
{
    for (const char *p = text; *p; p++) {
        if (!g_ascii_isalnum(*p) && *p != '_' && *p != '-' && !strchr(extra, *p))
            return FALSE;
    }
    return *text && strlen(text) <= 64;
}

char *text_inert_lines(const char *bytes)
{
    g_auto(GStrv) lines = g_strsplit(bytes, "\n", -1);

    for (char **line = lines; *line; line++) {
        g_autofree char *raw = *line;
        *line = text_inert(raw);
    }
    return g_strjoinv("\n", lines);
}
