/* A table for the terminal. Every cell is made inert, so it may hold any name. It runs in
 * preloadctl, which has one thread. */
#pragma once

#include <glib.h>

typedef struct Table Table;

/* A header that begins with '>' is aligned to the right, as is its column. If all the headers are
 * empty, their row is left out. */
Table *table_new(const char *header, ...) G_GNUC_NULL_TERMINATED;
void table_free(Table *table);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Table, table_free)

/* Cells fill the rows from left to right. */
void table_cell(Table *table, const char *format, ...) G_GNUC_PRINTF(2, 3);
void table_print(const Table *table);

/* The escape sequence, or "" unless standard output is a terminal that wants it. */
const char *colour(const char *sequence);
#define BOLD colour("\033[1m")
#define PLAIN colour("\033[0m")

/* Breaks the text at spaces to fit a terminal, and leaves an empty line after it. */
void print_paragraph(const char *text);
