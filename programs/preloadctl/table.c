#include "programs/preloadctl/table.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "util/text.h"

struct Table {
    GPtrArray *cells; /* the headers first */
    guint columns;
    guint64 right_aligned; /* a bit for each column */
    gboolean has_headers;
};

const char *colour(const char *sequence)
{
    const char *refused = g_getenv("NO_COLOR");

    if ((refused && *refused) || !isatty(STDOUT_FILENO) || g_strcmp0(g_getenv("TERM"), "dumb") == 0)
        return "";
    return sequence;
}

Table *table_new(const char *header, ...)
{
    Table *table = g_new0(Table, 1);
    va_list args;

    table->cells = g_ptr_array_new_with_free_func(g_free);
    va_start(args, header);
    for (; header; header = va_arg(args, const char *)) {
        if (*header == '>') {
            table->right_aligned |= (guint64)1 << table->columns;
            header++;
        }
        table->has_headers |= *header != '\0';
        table_cell(table, "%s", header);
        table->columns++;
    }
    va_end(args);
    return table;
}

void table_free(Table *table)
{
    g_ptr_array_unref(table->cells);
    g_free(table);
}

void table_cell(Table *table, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    g_autofree char *text = g_strdup_vprintf(format, args);
    va_end(args);
    g_ptr_array_add(table->cells, text_inert(text));
}

static int width_of(const char *text)
{
    int width = 0;

    for (; *text; text = g_utf8_next_char(text)) {
        gunichar character = g_utf8_get_char(text);
        width += g_unichar_iswide(character) ? 2 : !g_unichar_iszerowidth(character);
    }
    return width;
}

void table_print(const Table *table)
{
    g_autofree int *widths = g_new0(int, table->columns);
    g_autoptr(GString) line = g_string_new(NULL);

    for (guint i = 0; i < table->cells->len; i++)
        widths[i % table->columns] =
            MAX(widths[i % table->columns], width_of(table->cells->pdata[i]));

    for (guint i = table->has_headers ? 0 : table->columns; i < table->cells->len; i++) {
        guint column = i % table->columns;
        const char *cell = table->cells->pdata[i];
        int padding = widths[column] - width_of(cell);
        int before = table->right_aligned >> column & 1 ? padding : 0;

        g_string_append_printf(line, "%*s%s%*s  ", before, "", cell, padding - before, "");
        if (column + 1 < table->columns && i + 1 < table->cells->len)
            continue;
        gboolean heading = i < table->columns;
        printf("%s%s%s\n", heading ? BOLD : "", g_strchomp(line->str), heading ? PLAIN : "");
        g_string_truncate(line, 0);
    }
}

void print_paragraph(const char *text)
{
    const gsize width = 80;

    while (strlen(text) > width) {
        const char *space = g_strrstr_len(text, (gssize)width + 1, " ");
        if (!space)
            break;
        printf("%.*s\n", (int)(space - text), text);
        text = space + 1;
    }
    printf("%s\n\n", text);
}
