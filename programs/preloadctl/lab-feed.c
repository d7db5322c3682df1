#include "programs/preloadctl/lab-feed.h"

#include <sys/stat.h>
#include <unistd.h>

#include "lab/logs/activitywatch.h"
#include "util/error.h"
#include "util/text.h"

#define PROGRESS_ROWS 256
#define TERMINAL_PROGRESS_US (G_USEC_PER_SEC / 10)
#define LOG_PROGRESS_US ((gint64)60 * G_USEC_PER_SEC)

#define DAY_S 86400
/* In a spreadsheet's days: the beginnings of 1970, 2000 and 2100. */
#define DAY_OF_1970 25569
#define DAY_OF_2000 36526
#define DAY_OF_2100 73051
/* No person starts programs this often from one end of a log to the other. */
#define LEAST_MEAN_GAP_S 10
/* An app's name recurs, and has letters. This many starts are enough to tell, and no more are kept.
 */
#define LEAST_NAMES 50
#define MOST_NAMES 10000

typedef struct {
    const char *name;
    const FeedOptions *options;
    Input *input;
    TraceReader *reader;
    gboolean has_only_starts;
    guint64 rows, counts[TRACE_BEGIN]; /* the second by event */
    gint64 least_us, most_us;
    GHashTable *names; /* of the first MOST_NAMES starts */
    guint numbers;     /* among those starts */
} Feed;

/* ---- What kind of log it is ---- */

/* Looks ahead in a file that can be read twice. A mistake in it is left for the second reading. */
static gboolean lacks_stops(Input *input)
{
    off_t beginning = ftello(input);
    const TraceRow *row = NULL;

    if (beginning < 0)
        return FALSE;
    g_autoptr(TraceReader) reader = trace_reader_new(input, "", NULL);
    gboolean is_plain = reader && trace_reader_layout(reader) != TRACE_RECORDING &&
                        !trace_reader_tells_focus(reader);
    while (is_plain && (row = trace_reader_next(reader, NULL)) && row->event != TRACE_STOP)
        ;
    return fseeko(input, beginning, SEEK_SET) == 0 && is_plain && !row;
}

/* What would have given figures that mean nothing. */
static gboolean check_reading(const Feed *feed, GError **error)
{
    guint64 starts = feed->counts[TRACE_START];
    double least_s = (double)feed->least_us / G_USEC_PER_SEC;
    double most_s = (double)feed->most_us / G_USEC_PER_SEC;

    if (trace_reader_layout(feed->reader) == TRACE_RECORDING || starts < 2)
        return TRUE;
    if (!feed->options->time_unit && feed->counts[TRACE_USE] == 0 && least_s >= DAY_OF_2000 &&
        most_s < DAY_OF_2100 && most_s - least_s < LEAST_MEAN_GAP_S * (double)starts)
        return fail(error,
                    "%s: its times look like a spreadsheet's dates; say which they are, "
                    "with --time-unit days or --time-unit seconds",
                    feed->name);
    return TRUE;
}

static const char *doubt_names(const Feed *feed)
{
    guint starts = (guint)MIN(feed->counts[TRACE_START], MOST_NAMES);

    if (feed->numbers > starts / 2)
        return "Most apps' names are numbers or times. Is that column right? Name the right one "
               "\"app\".";
    if (starts >= LEAST_NAMES && g_hash_table_size(feed->names) > starts / 4 * 3)
        return "Most apps' names occur only once, as titles or command lines would. Is that column "
               "right? Name the right one \"app\".";
    return NULL;
}

static gboolean convert_time(const Feed *feed, TraceRow *row, GError **error)
{
    if (g_strcmp0(feed->options->time_unit, "days") != 0)
        return TRUE;
    if (row->time_us < (gint64)DAY_OF_1970 * G_USEC_PER_SEC ||
        row->time_us >= (gint64)DAY_OF_2100 * G_USEC_PER_SEC)
        return fail(error, "the time is no spreadsheet's date from 1970 to 2099");
    row->time_us = (row->time_us - (gint64)DAY_OF_1970 * G_USEC_PER_SEC) * DAY_S;
    return TRUE;
}

/* ---- Feeding ---- */

static void show_progress(const Feed *feed, gboolean on_terminal)
{
    g_autofree char *name = text_inert(feed->name);
    struct stat status;

    fprintf(stderr, "%sReplaying %s: %" G_GUINT64_FORMAT " events", on_terminal ? "\r\033[K" : "",
            name, feed->rows);
    if (fstat(fileno(feed->input), &status) == 0 && S_ISREG(status.st_mode) && status.st_size > 0)
        fprintf(stderr, ", %.0f%%",
                MIN(100, 100 * (double)trace_reader_bytes(feed->reader) / (double)status.st_size));
    fputs(on_terminal ? "" : "\n", stderr);
}

static void write_launches(const FeedOptions *options)
{
    if (options->launches)
        output_write(options->launches, options->launch_rows);
    g_string_truncate(options->launch_rows, 0);
}

static gboolean feed_row(Feed *feed, Pool *pool, TraceRow row, GError **error)
{
    feed->rows++;
    if (row.event < TRACE_BEGIN)
        feed->counts[row.event]++;
    if (row.event == TRACE_START && feed->counts[TRACE_START] <= MOST_NAMES) {
        g_hash_table_add(feed->names, g_strdup(row.app));
        feed->numbers +=
            !row.app[strspn(row.app, "0123456789 .,:/+-TZ")] && strpbrk(row.app, "0123456789");
    }
    feed->least_us = MIN(feed->least_us, row.time_us);
    feed->most_us = MAX(feed->most_us, row.time_us);
    if (!convert_time(feed, &row, error) || !pool_row(pool, &row, error))
        return trace_reader_locate(feed->reader, error);
    write_launches(feed->options);
    return TRUE;
}

static gboolean feed_rows(Feed *feed, Pool *pool, GError **error)
{
    gboolean on_terminal = isatty(STDERR_FILENO);
    gint64 due_us = on_terminal ? 0 : g_get_monotonic_time() + LOG_PROGRESS_US;

    for (const TraceRow *row;
         (row = trace_reader_next(feed->reader, error)) && feed_row(feed, pool, *row, error);) {
        if (feed->rows % PROGRESS_ROWS == 0 && g_get_monotonic_time() >= due_us) {
            show_progress(feed, on_terminal);
            due_us =
                g_get_monotonic_time() + (on_terminal ? TERMINAL_PROGRESS_US : LOG_PROGRESS_US);
        }
    }
    if (on_terminal && due_us)
        fputs("\r\033[K", stderr);
    return !*error;
}

static GStrv collect_notes(const Feed *feed, const char *conversion)
{
    g_autoptr(GStrvBuilder) notes = g_strv_builder_new();
    g_auto(GStrv) skipped = trace_reader_notes(feed->reader);

    for (guint i = 0; skipped[i]; i++)
        g_strv_builder_add(notes, skipped[i]);
    if (doubt_names(feed))
        g_strv_builder_add(notes, doubt_names(feed));
    if (conversion)
        g_strv_builder_add(notes, conversion);
    if (feed->counts[TRACE_START] > 1 && feed->counts[TRACE_STOP] == 0 &&
        trace_reader_layout(feed->reader) != TRACE_RECORDING)
        g_strv_builder_add(
            notes,
            feed->has_only_starts
                ? "The trace has no stops, so each start is a launch that lasts for model.window."
                : "The trace has no stops, so each app is launched only once. Use --starts-only.");
    return g_strv_builder_end(notes);
}

static gboolean feed_reader(Feed *feed, Pool *pool, gboolean has_no_stops, const char *conversion,
                            GError **error)
{
    TraceReader *reader = feed->reader;
    g_autoptr(GHashTable) names = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    /* A report is made to be shared, and the folder is nobody's business. */
    g_autofree char *base = g_path_get_basename(feed->name);

    feed->names = names;
    feed->has_only_starts = has_no_stops || !trace_reader_has_events(reader);
    pool_begin_trace(pool, base, trace_reader_layout(reader), feed->has_only_starts);
    if (!feed_rows(feed, pool, error) || !check_reading(feed, error))
        return FALSE;

    g_auto(GStrv) notes = collect_notes(feed, conversion);
    if (feed->rows == 0 && notes[0])
        return fail(error, "%s has no start, stop or use. %s", feed->name, notes[0]);
    for (guint i = 0; notes[i] && feed->options->warns; i++)
        program_say("%s", notes[i]);
    if (!pool_end_trace(pool, notes, error))
        return FALSE;
    write_launches(feed->options);
    return TRUE;
}

/* Takes the trace that was made of a log of focus, and its note. Both are NULL if that failed. */
static gboolean feed_converted(Feed *feed, Pool *pool, GString *made, char *made_note,
                               GError **error)
{
    g_autoptr(GString) csv = made;
    g_autofree char *note = made_note;

    if (!csv)
        return FALSE;
    g_autoptr(Input) input = feed->input = fmemopen(csv->str, csv->len, "r");
    if (!input)
        return fail_errno(error, "cannot read %s", feed->name);
    g_autoptr(TraceReader) reader = feed->reader = trace_reader_new(input, feed->name, error);
    return reader && feed_reader(feed, pool, feed->options->has_only_starts, note, error);
}

gboolean feed_trace(Pool *pool, Input *input, const char *path, const FeedOptions *options,
                    GError **error)
{
    Feed feed = {input == stdin ? "standard input" : path, options, input, .least_us = G_MAXINT64};
    char *note = NULL;

    if (ungetc(getc(input), input) == '{') {
        GString *csv = activitywatch_read_json(input, &note, error);
        g_prefix_error(error, "%s: ", feed.name);
        return feed_converted(&feed, pool, csv, note, error);
    }

    gboolean has_no_stops = options->has_only_starts || lacks_stops(input);
    g_autoptr(TraceReader) reader = feed.reader = trace_reader_new(input, feed.name, error);
    if (!reader || !trace_reader_tells_focus(reader))
        return reader && feed_reader(&feed, pool, has_no_stops, NULL, error);

    GString *csv = activitywatch_read_csv(reader, &note, error);
    return feed_converted(&feed, pool, csv, note, error);
}
