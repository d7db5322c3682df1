/* A table, to be shown on a terminal or on a page. Every cell is made inert, so it may hold any
 * name. It runs in preloadctl, which has one thread. */
#pragma once

#include <glib.h>

typedef struct {
    char *title;    /* NULL, or set by its maker and freed with it */
    const char *id; /* of its element on a page, or NULL */
    GString *marks; /* for each column, the mark of its header or a space */
    GArray *cells;  /* the headers first */
} Table;

/* A header may begin with a mark. '>' aligns its column to the right, and '<' lets a page wrap it.
 * If all the headers are empty, a terminal does not get their row. */
Table *table_new(const char *header, ...) G_GNUC_NULL_TERMINATED;
void table_free(Table *table);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Table, table_free)
/* Call it before any cell is added. */
void table_add_column(Table *table, const char *header);

/* Cells fill the rows from left to right. table_take() frees the text. */
void table_cell(Table *table, const char *format, ...) G_GNUC_PRINTF(2, 3);
void table_take(Table *table, char *text);
/* On a page, the last cell gets a bar that is this full, from 0 to 1. */
void table_add_meter(Table *table, double share);
gboolean table_is_empty(const Table *table);

void table_print(const Table *table);
void table_append_html(GString *out, const Table *table);

/* The escape sequence, or "" unless standard output is a terminal that wants it. */
const char *colour(const char *sequence);
#define BOLD colour("\033[1m")
#define PLAIN colour("\033[0m")

/* Breaks the text at spaces to fit a terminal, and leaves an empty line after it. */
void print_paragraph(const char *text);
