#include "lab/logs/activitywatch.h"

#include <string.h>

#include "lab/formats/field.h"
#include "lab/formats/reply.h"
#include "trace/row.h"
#include "util/error.h"

#define MAX_MIB 256
/* An app that has not had the focus for this long is taken to have been closed when it lost it. */
#define CLOSED_AFTER_MIN 30
#define CLOSED_AFTER_US ((gint64)CLOSED_AFTER_MIN * 60 * G_USEC_PER_SEC)
/* Of a CSV file. An export in JSON is bounded by its size. */
#define MAX_ROWS 5000000

typedef struct {
    const char *host, *app;
    gint64 begin_us, end_us;
} Focus;

static JsonNode *parse(FILE *file, GError **error)
{
    g_autoptr(GString) text = g_string_new(NULL);
    g_autoptr(JsonParser) parser = json_parser_new();
    char chunk[BUFSIZ];

    for (size_t length; (length = fread(chunk, 1, sizeof chunk, file)) > 0;) {
        if (g_string_append_len(text, chunk, (gssize)length)->len > (gsize)MAX_MIB << 20) {
            fail(error, "an export may have at most %d MiB", MAX_MIB);
            return NULL;
        }
    }
    return json_parser_load_from_data(parser, text->str, (gssize)text->len, error)
               ? json_parser_steal_root(parser)
               : NULL;
}

static gboolean names_app(const char *app)
{
    return app && *app && !g_str_equal(app, "unknown");
}

/* Returns how many of its events were of no use. */
static guint add_bucket(GArray *focuses, JsonNode *bucket)
{
    gboolean has_windows = g_strcmp0(reply_text(bucket, "type"), "currentwindow") == 0;
    const char *host = reply_text(bucket, "hostname");
    guint before = focuses->len;

    REPLY_FOREACH (bucket, "events", event) {
        Focus focus = {host ? host : "", reply_text(event, "data.app")};
        const char *time = reply_text(event, "timestamp");
        double duration_s = reply_figure(event, "duration");

        if (!has_windows || !names_app(focus.app) ||
            !(duration_s >= 0 && duration_s < TRACE_MAX_DURATION_S) || !time ||
            field_parse_time(time, FALSE, &focus.begin_us))
            continue;
        focus.end_us = focus.begin_us + (gint64)(duration_s * G_USEC_PER_SEC);
        g_array_append_val(focuses, focus);
    }
    return reply_length(bucket, "events") - (focuses->len - before);
}

static int compare_apps(const Focus *a, const Focus *b)
{
    int order = strcmp(a->host, b->host);

    return order ? order : strcmp(a->app, b->app);
}

static int compare_focuses(gconstpointer first, gconstpointer second)
{
    const Focus *a = first, *b = second;
    int order = compare_apps(a, b);

    return order ? order : (a->begin_us > b->begin_us) - (a->begin_us < b->begin_us);
}

static int compare_rows(gconstpointer first, gconstpointer second)
{
    const TraceRow *a = first, *b = second;

    return (a->time_us > b->time_us) - (a->time_us < b->time_us);
}

static GArray *infer_rows(GArray *focuses)
{
    GArray *rows = g_array_new(FALSE, FALSE, sizeof(TraceRow));

    g_array_sort(focuses, compare_focuses);
    for (guint i = 0; i < focuses->len;) {
        Focus run = g_array_index(focuses, Focus, i);

        for (const Focus *next; ++i < focuses->len &&
                                compare_apps(&run, next = &g_array_index(focuses, Focus, i)) == 0 &&
                                next->begin_us - run.end_us < CLOSED_AFTER_US;)
            run.end_us = MAX(run.end_us, next->end_us);
        const TraceRow pair[] = {{run.begin_us, TRACE_START, run.app, .user = run.host},
                                 {run.end_us, TRACE_STOP, run.app, .user = run.host}};
        g_array_append_vals(rows, pair, G_N_ELEMENTS(pair));
    }
    /* The sort is stable, so a start stays before a stop of the same moment. */
    g_array_sort(rows, compare_rows);
    return rows;
}

static GString *write_csv(GArray *focuses, guint skipped, char **note)
{
    g_autoptr(GArray) rows = infer_rows(focuses);
    GString *csv = g_string_new(trace_header(TRACE_WITH_USERS));
    for (guint i = 0; i < rows->len; i++)
        trace_append_row(csv, &g_array_index(rows, TraceRow, i), TRACE_WITH_USERS);
    *note =
        g_strdup_printf("From ActivityWatch: an app is launched when it gets the focus after %d "
                        "minutes without. Events that name no app's window: %u.",
                        CLOSED_AFTER_MIN, skipped);
    return csv;
}

GString *activitywatch_read_json(FILE *file, char **note, GError **error)
{
    g_autoptr(JsonNode) root = parse(file, error);
    g_autoptr(GArray) focuses = g_array_new(FALSE, FALSE, sizeof(Focus));
    guint skipped = 0;

    if (!root)
        return NULL;
    JsonNode *buckets = reply_find(root, "buckets");
    g_autoptr(GList) nodes = buckets && JSON_NODE_HOLDS_OBJECT(buckets)
                                 ? json_object_get_values(json_node_get_object(buckets))
                                 : NULL;
    for (const GList *link = nodes; link; link = link->next)
        skipped += add_bucket(focuses, link->data);
    if (focuses->len == 0) {
        fail(error, "this is JSON, but no export of ActivityWatch with a bucket of windows");
        return NULL;
    }

    return write_csv(focuses, skipped, note);
}

GString *activitywatch_read_csv(TraceReader *reader, char **note, GError **error)
{
    g_autoptr(GArray) focuses = g_array_new(FALSE, FALSE, sizeof(Focus));
    g_autoptr(GStringChunk) names = g_string_chunk_new(TRACE_MAX_NAME_BYTES);
    guint skipped = 0;

    for (const TraceRow *row; (row = trace_reader_next(reader, error));) {
        Focus focus = {g_string_chunk_insert_const(names, row->user),
                       g_string_chunk_insert_const(names, row->app), row->time_us,
                       row->time_us + (gint64)row->length};
        if (focuses->len + skipped == MAX_ROWS) {
            fail(error, "a log of focus may have at most %d rows", MAX_ROWS);
            trace_reader_locate(reader, error);
            break;
        }
        if (names_app(focus.app))
            g_array_append_val(focuses, focus);
        else
            skipped++;
    }
    return *error ? NULL : write_csv(focuses, skipped, note);
}
