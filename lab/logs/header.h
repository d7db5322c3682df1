/* Finds the header line of a trace or of another tool's log, and which field holds each column. */
#pragma once

#include "lab/formats/csv.h"

typedef enum {
    COLUMN_TIME,
    COLUMN_EVENT,
    COLUMN_APP,
    COLUMN_PATH,
    COLUMN_OFFSET,
    COLUMN_LENGTH,
    COLUMN_PID,
    COLUMN_MODEL_TIME,
    COLUMN_ID,
    COLUMN_UID,
    COLUMN_BEHIND,
    COLUMN_DETAIL,
    COLUMN_USER,
    COLUMN_DURATION,
    COLUMN_TITLE,
    COLUMN_COUNT,
} Column;

typedef struct {
    char delimiter;
    guint field_count;
    int positions[COLUMN_COUNT]; /* -1 for a column that is absent */
} Header;

/* Reads up to the header, which has at least a time and an app. An error names the line, but not
 * the file. */
gboolean header_read(Header *header, Csv *csv, GError **error);

static inline gboolean header_has(const Header *header, Column column)
{
    return header->positions[column] >= 0;
}

const char *column_name(Column column);
/* Whether the text is the column's name, or one that other logs give it. */
gboolean column_has_name(Column column, const char *text);
