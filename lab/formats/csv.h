/* Streams the records of a CSV file (RFC 4180), in the encodings and line endings that editors and
 * spreadsheets write. Bytes that are not UTF-8 pass through, since file names may hold them. It
 * keeps no state of its own, so any thread may call it. */
#pragma once

#include <glib.h>
#include <stdio.h>

#define CSV_MAX_FIELDS 256

typedef struct Csv Csv;

typedef struct {
    guint64 line;     /* where it begins, from 1 */
    gboolean unended; /* the input ended before its newline */
    guint count;
    const char *fields[CSV_MAX_FIELDS];
} CsvRecord;

/* The file is borrowed. */
Csv *csv_new(FILE *file);
void csv_free(Csv *csv);

/* These return NULL at the end, and also on failure, with `error` set. What they return lasts until
 * the next call. Blanks around a field are dropped unless they are in quotes. */
const char *csv_read_line(Csv *csv, GError **error);
const CsvRecord *csv_read_record(Csv *csv, char delimiter, GError **error);

/* The line at which the last read began. */
guint64 csv_line(const Csv *csv);
/* Puts that line's number before the message, and returns FALSE. */
gboolean csv_locate(const Csv *csv, GError **error);
/* Whether the last read has met no newline. */
gboolean csv_on_first_line(const Csv *csv);
gboolean csv_at_end(const Csv *csv);
guint64 csv_bytes_read(const Csv *csv);

/* Appends a field for a file that only spreadsheets read, which must not take it for a formula. */
void csv_append_text(GString *out, const char *name);
