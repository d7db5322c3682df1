#include "lab/report/table.h"

#include <math.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "lab/report/chart.h"
#include "util/text.h"

typedef struct {
    char *text;
    double meter; /* NAN if it has none */
} Cell;

const char *colour(const char *sequence)
{
    const char *refused = g_getenv("NO_COLOR");

    if ((refused && *refused) || !isatty(STDOUT_FILENO) || g_strcmp0(g_getenv("TERM"), "dumb") == 0)
        return "";
    return sequence;
}

static Cell *cell_at(const Table *table, guint index)
{
    return &g_array_index(table->cells, Cell, index);
}

Table *table_new(const char *header, ...)
{
    Table *table = g_new0(Table, 1);
    va_list args;

    table->marks = g_string_new(NULL);
    table->cells = g_array_new(FALSE, FALSE, sizeof(Cell));
    va_start(args, header);
    for (; header; header = va_arg(args, const char *))
        table_add_column(table, header);
    va_end(args);
    return table;
}

void table_free(Table *table)
{
    for (guint i = 0; i < table->cells->len; i++)
        g_free(cell_at(table, i)->text);
    g_array_unref(table->cells);
    g_string_free(table->marks, TRUE);
    g_free(table->title);
    g_free(table);
}

void table_add_column(Table *table, const char *header)
{
    gboolean has_mark = *header == '>' || *header == '<';

    g_string_append_len(table->marks, has_mark ? header : " ", 1);
    table_cell(table, "%s", header + has_mark);
}

void table_take(Table *table, char *text)
{
    Cell cell = {text_inert(text), NAN};

    g_array_append_val(table->cells, cell);
    g_free(text);
}

void table_cell(Table *table, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    table_take(table, g_strdup_vprintf(format, args));
    va_end(args);
}

void table_add_meter(Table *table, double share)
{
    cell_at(table, table->cells->len - 1)->meter = share;
}

gboolean table_is_empty(const Table *table)
{
    return table->cells->len == table->marks->len;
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
    guint columns = (guint)table->marks->len;
    g_autofree int *widths = g_new0(int, columns);
    g_autoptr(GString) line = g_string_new(NULL);
    gboolean has_headers = FALSE;

    for (guint i = 0; i < table->cells->len; i++) {
        widths[i % columns] = MAX(widths[i % columns], width_of(cell_at(table, i)->text));
        has_headers |= i < columns && widths[i] > 0;
    }
    if (table->title)
        printf("\n%s%s%s\n", BOLD, table->title, PLAIN);
    for (guint i = has_headers ? 0 : columns; i < table->cells->len; i++) {
        guint column = i % columns;
        const char *text = cell_at(table, i)->text;
        int padding = widths[column] - width_of(text);
        int before = table->marks->str[column] == '>' ? padding : 0;

        g_string_append_printf(line, "%*s%s%*s  ", before, "", text, padding - before, "");
        if (column + 1 < columns && i + 1 < table->cells->len)
            continue;
        gboolean heading = i < columns;
        printf("%s%s%s\n", heading ? BOLD : "", g_strchomp(line->str), heading ? PLAIN : "");
        g_string_truncate(line, 0);
    }
}

void table_append_html(GString *out, const Table *table)
{
    gsize columns = table->marks->len;

    html_append(out, "<section><h2>%s</h2><table", table->title);
    if (table->id)
        html_append(out, " id=\"%s\"", table->id);
    g_string_append(out, ">\n");
    for (guint i = 0; columns > 0 && i < table->cells->len; i++) {
        const Cell *cell = cell_at(table, i);
        const char *tag = i < columns ? "th" : "td";
        char mark = table->marks->str[i % columns];
        const char *css_class = mark == '<' ? "name" : "";

        g_string_append(out, i % columns == 0 ? "<tr>" : "");
        html_append(out, "<%s class=\"%s\">%s", tag, mark == '>' ? "number" : css_class,
                    cell->text);
        if (!isnan(cell->meter))
            html_append(out, "<meter max=\"100\" value=\"%.0f\"></meter>", 100 * cell->meter);
        g_string_append_printf(out, "</%s>%s", tag, (i + 1) % columns == 0 ? "</tr>\n" : "");
    }
    g_string_append(out, "</table></section>\n");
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
