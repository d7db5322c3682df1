#include "util/json.h"

#include <math.h>
#include <string.h>

#include "util/text.h"

static void append_string(GString *out, const char *bytes)
{
    g_autofree char *inert = text_inert(bytes);

    g_string_append_c(out, '"');
    for (const char *p = inert; *p; p++) {
        if (*p == '"' || *p == '\\')
            g_string_append_c(out, '\\');
        g_string_append_c(out, *p);
    }
    g_string_append_c(out, '"');
}

static void begin_member(GString *out, const char *key)
{
    if (out->len > 0 && !strchr("{[\n", out->str[out->len - 1]))
        g_string_append(out, ", ");
    if (key) {
        append_string(out, key);
        g_string_append(out, ": ");
    }
}

void json_open(GString *out, const char *key, char bracket)
{
    begin_member(out, key);
    g_string_append_c(out, bracket);
}

void json_close(GString *out, char bracket)
{
    g_string_append_c(out, bracket);
}

void json_put_text(GString *out, const char *key, const char *bytes)
{
    begin_member(out, key);
    if (bytes)
        append_string(out, bytes);
    else
        g_string_append(out, "null");
}

void json_put_int(GString *out, const char *key, gint64 value)
{
    begin_member(out, key);
    g_string_append_printf(out, "%" G_GINT64_FORMAT, value);
}

void json_put_real(GString *out, const char *key, double value)
{
    char buffer[G_ASCII_DTOSTR_BUF_SIZE];

    begin_member(out, key);
    g_string_append(out, isfinite(value) ? g_ascii_formatd(buffer, sizeof buffer, "%.10g", value)
                                         : "null");
}

void json_put_bool(GString *out, const char *key, gboolean value)
{
    begin_member(out, key);
    g_string_append(out, value ? "true" : "false");
}
