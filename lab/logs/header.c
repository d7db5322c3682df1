#include "lab/logs/header.h"

#include <string.h>

#include "util/error.h"

/* The header must be among so many lines at the top. */
#define MAX_TITLE_LINES 100

static const char *const column_names[COLUMN_COUNT] = {
    "time", "event", "app",    "path",   "offset", "length",   "pid",   "model_time",
    "id",   "uid",   "behind", "detail", "user",   "duration", "title",
};

/* What other logs call a column, best first. These count only where its own name is absent. */
static const char *const other_names[COLUMN_COUNT][9] = {
    [COLUMN_TIME] = {"timestamp", "datetime", "date_time", "start_time", "started", "ts", "date"},
    [COLUMN_EVENT] = {"event_type", "action"},
    [COLUMN_APP] = {"app_name", "application", "program", "executable", "exe", "command", "process",
                    "package"},
    [COLUMN_USER] = {"user_id", "userid", "username", "user_name", "participant"},
};

const char *column_name(Column column)
{
    return column_names[column];
}

static int find_other_name(char *const *names, Column column)
{
    for (const char *const *other = other_names[column]; *other; other++) {
        for (int i = 0; names[i]; i++) {
            if (g_ascii_strcasecmp(names[i], *other) == 0)
                return i;
        }
    }
    return -1;
}

gboolean column_has_name(Column column, const char *text)
{
    return g_ascii_isalpha(*text) && (g_ascii_strcasecmp(text, column_names[column]) == 0 ||
                                      find_other_name((char *[]){(char *)text, NULL}, column) == 0);
}

/* Finds the columns in a line. Returns the name of one that occurs twice, if any. */
static const char *match_columns(Header *header, const char *line, char delimiter)
{
    g_auto(GStrv) names = g_strsplit(line, (char[]){delimiter, '\0'}, CSV_MAX_FIELDS);
    const char *repeated = NULL;

    header->delimiter = delimiter;
    header->field_count = g_strv_length(names);
    memset(header->positions, -1, sizeof header->positions);
    for (int i = 0; names[i]; i++) {
        const char *name = g_strdelimit(g_strstrip(g_strdelimit(names[i], "\"#", ' ')), " -", '_');
        for (Column column = 0; column < COLUMN_COUNT; column++) {
            if (g_ascii_strcasecmp(name, column_names[column]) != 0)
                continue;
            if (header->positions[column] >= 0 && column < COLUMN_DURATION)
                repeated = column_names[column];
            header->positions[column] = i;
        }
    }
    for (Column column = 0; column < COLUMN_COUNT; column++) {
        if (header->positions[column] < 0)
            header->positions[column] = find_other_name(names, column);
    }
    return repeated;
}

gboolean header_read(Header *header, Csv *csv, GError **error)
{
    g_autofree char *nearest = NULL;
    g_autoptr(GError) cause = NULL;
    const char *line;
    guint lines = 0;

    for (; lines < MAX_TITLE_LINES && (line = csv_read_line(csv, &cause)); lines++) {
        for (const char *delimiter = ",;\t|"; *delimiter; delimiter++) {
            const char *repeated = match_columns(header, line, *delimiter);
            int found = header_has(header, COLUMN_TIME) + header_has(header, COLUMN_EVENT) +
                        header_has(header, COLUMN_APP);
            gboolean is_whole = header_has(header, COLUMN_TIME) && header_has(header, COLUMN_APP);
            Column missing = header_has(header, COLUMN_TIME) ? COLUMN_APP : COLUMN_TIME;

            if (is_whole && !repeated)
                return TRUE;
            if (is_whole)
                return fail(error, "the header has two columns named \"%s\"", repeated) ||
                       csv_locate(csv, error);
            if (found == 2 && !nearest)
                nearest = g_strdup_printf("line %u: the header has no \"%s\" column", lines + 1,
                                          column_names[missing]);
        }
    }
    if (cause) {
        g_propagate_error(error, g_steal_pointer(&cause));
        return csv_locate(csv, error);
    }
    if (lines == 0)
        return fail(error, "the file is empty");
    return fail(error, "%s; a trace begins with a line such as \"time,event,app\"",
                nearest ? nearest : "line 1: there is no header");
}
