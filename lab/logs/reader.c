#include "lab/logs/reader.h"

#include <math.h>
#include <string.h>

#include "lab/formats/csv.h"
#include "lab/formats/field.h"
#include "lab/logs/header.h"
#include "util/error.h"
#include "util/text.h"

/* The year 5138 in seconds, and 1973 in milliseconds. */
#define MAX_FIRST_TIME_US (G_GINT64_CONSTANT(100000000000) * G_USEC_PER_SEC)

/* What other logs call these events. In a row with a path, they may be said of that file. */
static const char *const other_events[][8] = {
    [TRACE_START] = {"started", "open", "opened", "launch", "launched"},
    [TRACE_STOP] = {"stopped", "close", "closed", "exit", "exited", "quit"},
};

typedef struct {
    gint64 time_us;
    guint64 line;
} LastRow;

struct TraceReader {
    Csv *csv;
    char *name;
    Header header;
    TraceLayout layout;
    const CsvRecord *record;
    TraceRow row;
    guint64 row_line;      /* 0 before the first row */
    GHashTable *last_rows; /* user -> LastRow */

    guint64 unknown_rows, unknown_line, torn_line;
    char *unknown_event;
};

gboolean trace_reader_locate(const TraceReader *reader, GError **error)
{
    csv_locate(reader->csv, error);
    g_prefix_error(error, "%s: ", reader->name);
    return FALSE;
}

static gboolean has(const TraceReader *reader, Column column)
{
    return header_has(&reader->header, column);
}

gboolean trace_reader_tells_focus(const TraceReader *reader)
{
    return has(reader, COLUMN_DURATION) && has(reader, COLUMN_TITLE) &&
           !has(reader, COLUMN_EVENT) && !has(reader, COLUMN_MODEL_TIME);
}

TraceReader *trace_reader_new(FILE *file, const char *name, GError **error)
{
    g_autoptr(TraceReader) reader = g_new0(TraceReader, 1);

    reader->csv = csv_new(file);
    reader->name = g_strdup(name);
    reader->last_rows = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    if (!header_read(&reader->header, reader->csv, error)) {
        g_prefix_error(error, "%s: ", name);
        return NULL;
    }
    if (has(reader, COLUMN_MODEL_TIME) && !has(reader, COLUMN_DETAIL)) {
        fail(error, "the header has a recording's \"model_time\" column, but no \"detail\"");
        trace_reader_locate(reader, error);
        return NULL;
    }
    if (has(reader, COLUMN_MODEL_TIME))
        reader->layout = TRACE_RECORDING;
    else if (has(reader, COLUMN_USER))
        reader->layout = TRACE_WITH_USERS;
    else if (has(reader, COLUMN_PID))
        reader->layout = TRACE_WITH_PIDS;
    return g_steal_pointer(&reader);
}

void trace_reader_free(TraceReader *reader)
{
    csv_free(reader->csv);
    g_hash_table_unref(reader->last_rows);
    g_free(reader->name);
    g_free(reader->unknown_event);
    g_free(reader);
}

static const char *field(const TraceReader *reader, Column column)
{
    int position = reader->header.positions[column];

    return position >= 0 && (guint)position < reader->record->count
               ? reader->record->fields[position]
               : "";
}

static gboolean check(const TraceReader *reader, Column column, const char *problem, GError **error)
{
    return !problem ||
           fail(error, "%s \"%.64s\" %s", column_name(column), field(reader, column), problem);
}

/* These two leave the value alone if the field is empty. */
static gboolean read_time(const TraceReader *reader, Column column, gint64 *time_us, GError **error)
{
    const char *text = field(reader, column);

    return !*text || check(reader, column,
                           field_parse_time(text, reader->header.delimiter == ';', time_us), error);
}

static gboolean read_count(const TraceReader *reader, Column column, guint64 *count, GError **error)
{
    static const char *const nothing[] = {"", "NA", "N/A", "NaN", "null", "None", "-"};
    const char *text = field(reader, column);

    for (guint i = 0; !g_ascii_isdigit(*text) && i < G_N_ELEMENTS(nothing); i++) {
        if (g_ascii_strcasecmp(text, nothing[i]) == 0)
            return TRUE;
    }
    return check(reader, column, field_parse_count(text, count), error);
}

static gboolean read_range(const TraceReader *reader, TraceRow *row, GError **error)
{
    guint64 length = G_MAXUINT64;

    if (!read_count(reader, COLUMN_OFFSET, &row->offset, error) ||
        !read_count(reader, COLUMN_LENGTH, &length, error))
        return FALSE;
    row->sized = length != G_MAXUINT64;
    row->length = row->sized ? length : 0;
    if (row->event == TRACE_USE &&
        (row->offset > TRACE_MAX_FILE_BYTES || row->length > TRACE_MAX_FILE_BYTES - row->offset))
        return fail(error, "the range ends past the limit of 8 TiB");
    return TRUE;
}

static gboolean read_recorded(const TraceReader *reader, TraceRow *row, GError **error)
{
    guint64 uid = (uid_t)-1;

    row->detail = field(reader, COLUMN_DETAIL);
    if (!*field(reader, COLUMN_MODEL_TIME))
        return fail(error, "the row has no model_time");
    if (!read_time(reader, COLUMN_MODEL_TIME, &row->model_us, error) ||
        !read_time(reader, COLUMN_BEHIND, &row->behind_us, error) ||
        !read_count(reader, COLUMN_ID, &row->id, error) ||
        !read_count(reader, COLUMN_UID, &uid, error))
        return FALSE;
    row->uid = (uid_t)uid;
    if (row->event == TRACE_SET && !strchr(row->detail, '='))
        return check(reader, COLUMN_DETAIL, "is not KEY=VALUE", error);
    if (row->event == TRACE_BEGIN && g_ascii_strtoull(row->detail, NULL, 10) > TRACE_VERSION)
        return fail(error, "recorded in format %.20s; this version reads up to format %d",
                    row->detail, TRACE_VERSION);
    return TRUE;
}

static gboolean check_names(const TraceRow *row, GError **error)
{
    const guint with_app = 1U << TRACE_START | 1U << TRACE_STOP | 1U << TRACE_EXEC |
                           1U << TRACE_LEARNED | 1U << TRACE_FORGET | 1U << TRACE_FROM |
                           1U << TRACE_UPDATED | 1U << TRACE_COPIED;
    const guint with_path = 1U << TRACE_USE | 1U << TRACE_OPEN | 1U << TRACE_LOOKUP |
                            1U << TRACE_LIST | 1U << TRACE_RECURS | 1U << TRACE_TO;

    if (!*row->app && with_app & 1U << row->event)
        return fail(error, "the %s has no app", trace_event_name(row->event));
    if (!*row->path && with_path & 1U << row->event)
        return fail(error, "the %s has no path", trace_event_name(row->event));
    if (strlen(row->app) > TRACE_MAX_NAME_BYTES || strlen(row->path) > TRACE_MAX_NAME_BYTES)
        return fail(error, "a name is longer than the limit of %d bytes", TRACE_MAX_NAME_BYTES);
    return TRUE;
}

/* Each user's rows must be in order, but a log may have one user after another. */
static gboolean check_time(TraceReader *reader, const char *user, gint64 time_us, GError **error)
{
    LastRow *last = g_hash_table_lookup(reader->last_rows, user);
    const char *text = field(reader, COLUMN_TIME);

    if (!*text)
        return fail(error, "the row has no time");
    if (reader->row_line == 0 && time_us > MAX_FIRST_TIME_US)
        return check(reader, COLUMN_TIME, "looks like milliseconds; write Unix seconds", error);
    if (last && time_us < last->time_us && !trace_reader_tells_focus(reader))
        return fail(error,
                    "time \"%.64s\" is out of order: it is earlier than that of line "
                    "%" G_GUINT64_FORMAT "; sort the rows by time",
                    text, last->line);
    if (!last && g_hash_table_size(reader->last_rows) == TRACE_MAX_USERS)
        return fail(error, "more than the limit of %d users; split the trace", TRACE_MAX_USERS);
    if (!last) {
        last = g_new(LastRow, 1);
        g_hash_table_insert(reader->last_rows, g_strdup(user), last);
    }
    *last = (LastRow){time_us, reader->record->line};
    return TRUE;
}

/* Takes seconds, or hours, minutes and seconds with colons between. */
static gboolean read_duration(const TraceReader *reader, TraceRow *row, GError **error)
{
    g_auto(GStrv) parts = g_strsplit(field(reader, COLUMN_DURATION), ":", 3);
    double seconds = parts[0] ? 0 : NAN;

    for (guint i = 0; parts[i]; i++) {
        char *end = NULL;
        if (reader->header.delimiter == ';')
            g_strdelimit(parts[i], ",", '.');
        seconds = 60 * seconds + g_ascii_strtod(parts[i], &end);
        seconds = *end || end == parts[i] ? NAN : seconds;
    }
    if (!(seconds >= 0 && seconds < TRACE_MAX_DURATION_S))
        return check(reader, COLUMN_DURATION, "is no number of seconds", error);
    row->length = (guint64)(seconds * G_USEC_PER_SEC);
    return TRUE;
}

static gboolean read_row(TraceReader *reader, TraceEvent event, GError **error)
{
    TraceRow row = {
        .event = event,
        .app = field(reader, COLUMN_APP),
        .path = field(reader, COLUMN_PATH),
        .user = reader->layout == TRACE_WITH_USERS ? field(reader, COLUMN_USER) : "",
        .detail = "",
    };

    if (!read_time(reader, COLUMN_TIME, &row.time_us, error) ||
        !check_time(reader, row.user, row.time_us, error) || !read_range(reader, &row, error))
        return FALSE;
    if (trace_reader_tells_focus(reader) ? !read_duration(reader, &row, error)
                                         : !check_names(&row, error))
        return FALSE;
    if (reader->layout == TRACE_RECORDING ? !read_recorded(reader, &row, error)
                                          : !read_count(reader, COLUMN_PID, &row.id, error))
        return FALSE;
    reader->row = row;
    reader->row_line = reader->record->line;
    return TRUE;
}

static gboolean is_comment(const TraceReader *reader)
{
    const char *first = reader->record->fields[0];

    if (*first != '#' || g_ascii_isdigit(*field(reader, COLUMN_TIME)))
        return FALSE;
    /* A spreadsheet's #N/A, #VALUE! or #### stands where a time was lost. */
    return !*field(reader, COLUMN_EVENT) ||
           !g_regex_match_simple("^#(#+|[A-Z][A-Z0-9/]*[!?]?)$", first, G_REGEX_RAW, 0);
}

/* An empty row, a comment, or the header again where files were joined. */
static gboolean is_filler(const TraceReader *reader)
{
    const CsvRecord *record = reader->record;
    guint empty = 0;

    while (empty < record->count && !*record->fields[empty])
        empty++;
    return empty == record->count || is_comment(reader) ||
           g_ascii_strcasecmp(field(reader, COLUMN_EVENT), "event") == 0 ||
           column_has_name(COLUMN_TIME, field(reader, COLUMN_TIME));
}

/* With no event column each row is a start, unless that column only has a name that is unknown. */
static gboolean assume_start(const TraceReader *reader, GError **error)
{
    for (guint i = 0; i < reader->record->count; i++) {
        const char *text = reader->record->fields[i];
        if ((int)i != reader->header.positions[COLUMN_APP] &&
            (g_ascii_strcasecmp(text, "start") == 0 || g_ascii_strcasecmp(text, "stop") == 0))
            return fail(error, "the header has no \"event\" column; name column %u so", i + 1);
    }
    return TRUE;
}

/* Sets `event` to TRACE_EVENT_COUNT for one that is unknown: the format may gain events. */
static gboolean read_event(TraceReader *reader, TraceEvent *event, GError **error)
{
    TraceEvent limit = reader->layout == TRACE_RECORDING ? TRACE_EVENT_COUNT : TRACE_BEGIN;
    const char *name = field(reader, COLUMN_EVENT);

    for (guint i = reader->header.field_count; i < reader->record->count; i++) {
        if (*reader->record->fields[i])
            return fail(error,
                        "the row has more fields than the header's %u; quote any that "
                        "holds the separator",
                        reader->header.field_count);
    }
    *event = TRACE_START;
    if (!has(reader, COLUMN_EVENT))
        return trace_reader_tells_focus(reader) || assume_start(reader, error);
    for (*event = 0; *event < limit; (*event)++) {
        if (g_ascii_strcasecmp(name, trace_event_name(*event)) == 0)
            return TRUE;
    }
    g_autofree char *lower = g_ascii_strdown(name, -1);
    for (*event = 0; *event < G_N_ELEMENTS(other_events); (*event)++) {
        if (reader->layout != TRACE_RECORDING && !*field(reader, COLUMN_PATH) &&
            g_strv_contains(other_events[*event], lower))
            return TRUE;
    }
    if (!*name)
        return fail(error, "the row has no event");
    if (!g_ascii_isalpha(*name) || !text_is_name(name, " "))
        return check(reader, COLUMN_EVENT, "is not a word such as start, stop or use", error);
    if (reader->unknown_rows++ == 0) {
        reader->unknown_event = g_strndup(name, 64);
        reader->unknown_line = reader->record->line;
    }
    *event = TRACE_EVENT_COUNT;
    return TRUE;
}

const TraceRow *trace_reader_next(TraceReader *reader, GError **error)
{
    g_autoptr(GError) cause = NULL;
    TraceEvent event = TRACE_EVENT_COUNT;

    while ((reader->record = csv_read_record(reader->csv, reader->header.delimiter, &cause))) {
        if (is_filler(reader))
            continue;
        if (reader->layout == TRACE_RECORDING && reader->record->unended &&
            reader->record->count < reader->header.field_count) {
            fail(&cause, "the row is cut short");
            break;
        }
        if (!read_event(reader, &event, &cause))
            break;
        if (event == TRACE_EVENT_COUNT)
            continue;
        if (!read_row(reader, event, &cause))
            break;
        return &reader->row;
    }
    if (!cause)
        return NULL;
    /* A crash can cut the last row short. A quote that swallowed rows is a mistake, though. */
    if (reader->row_line > 0 && csv_at_end(reader->csv) &&
        (reader->record
             ? reader->record->unended && reader->record->count < reader->header.field_count
             : csv_on_first_line(reader->csv))) {
        reader->torn_line = csv_line(reader->csv);
        return NULL;
    }
    g_propagate_error(error, g_steal_pointer(&cause));
    trace_reader_locate(reader, error);
    return NULL;
}

TraceLayout trace_reader_layout(const TraceReader *reader)
{
    return reader->layout;
}

gboolean trace_reader_has_events(const TraceReader *reader)
{
    return has(reader, COLUMN_EVENT);
}

guint64 trace_reader_bytes(const TraceReader *reader)
{
    return csv_bytes_read(reader->csv);
}

GStrv trace_reader_notes(const TraceReader *reader)
{
    GPtrArray *notes = g_ptr_array_new();

    if (has(reader, COLUMN_DURATION) && !has(reader, COLUMN_EVENT) &&
        !trace_reader_tells_focus(reader))
        g_ptr_array_add(notes, g_strdup("Each row is a launch, and its duration is not read. A log "
                                        "of focus needs a \"title\" column, which may be empty."));
    if (reader->unknown_rows > 0)
        g_ptr_array_add(notes,
                        g_strdup_printf("Rows skipped for an unknown event: %" G_GUINT64_FORMAT
                                        ". The first is \"%s\", on line %" G_GUINT64_FORMAT ".",
                                        reader->unknown_rows, reader->unknown_event,
                                        reader->unknown_line));
    if (reader->torn_line > 0)
        g_ptr_array_add(notes, g_strdup_printf("The last row, on line %" G_GUINT64_FORMAT
                                               ", is cut short and was skipped.",
                                               reader->torn_line));
    g_ptr_array_add(notes, NULL);
    return (GStrv)g_ptr_array_free(notes, FALSE);
}
