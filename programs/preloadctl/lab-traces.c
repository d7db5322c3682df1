/* `preloadctl anonymize` and `preloadctl generate`. */
#include <stdlib.h>
#include <sys/random.h>

#include "lab/logs/anonymizer.h"
#include "lab/logs/generator.h"
#include "lab/logs/reader.h"
#include "programs/preloadctl/lab.h"
#include "programs/preloadctl/subcommand.h"
#include "util/error.h"
#include "util/json.h"
#include "util/text.h"

/* Two weeks, as in the thesis. */
#define DEFAULT_DAYS 14
#define KEY_BYTES 32
#define MAX_KEY_BYTES 4096

typedef struct {
    Output *output;
    TraceLayout layout;
    GString *line;
    guint64 rows;
} Writer;

static void writer_clear(Writer *writer)
{
    g_clear_pointer(&writer->output, output_free);
    if (writer->line)
        g_string_free(writer->line, TRUE);
}
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Writer, writer_clear)

static gboolean writer_open(Writer *writer, const char *path, Input *input, GError **error)
{
    writer->output = output_open(path, input, error);
    if (!writer->output)
        return FALSE;
    writer->line = g_string_new(trace_header(writer->layout));
    output_write(writer->output, writer->line);
    return TRUE;
}

static gboolean write_row(void *data, const TraceRow *row)
{
    Writer *writer = data;

    writer->rows++;
    trace_append_row(g_string_truncate(writer->line, 0), row, writer->layout);
    return output_write(writer->output, writer->line);
}

static gboolean is_file(const char *path)
{
    return path && !g_str_equal(path, "-");
}

static int finish(Writer *writer, const char *path, gboolean json)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(GString) summary = g_string_new(NULL);
    g_autofree char *name = text_inert(path ? path : "");

    if (!output_commit(writer->output, &error))
        return subcommand_fail(error);
    if (json) {
        json_open(summary, NULL, '{');
        json_put_text(summary, "output", path);
        json_put_int(summary, "events", (gint64)writer->rows);
        json_close(summary, '}');
        puts(summary->str);
    } else if (is_file(path)) {
        printf("Wrote %" G_GUINT64_FORMAT " events to %s\n", writer->rows, name);
    }
    return EXIT_SUCCESS;
}

/* The output may be named by --output or by the last argument. */
static gboolean take_output(const CtlInvocation *invocation, const char *last, const char **path,
                            GError **error)
{
    if (last && invocation->output)
        return fail(error, "unexpected argument \"%s\"", last);
    *path = last ? last : invocation->output;
    return !invocation->json || is_file(*path) ||
           fail(error, "--json prints a summary, so the trace needs a file: give --output");
}

static GBytes *load_key(const char *path, GError **error)
{
    char key[MAX_KEY_BYTES];

    if (!path) {
        if (getrandom(key, KEY_BYTES, 0) == KEY_BYTES)
            return g_bytes_new(key, KEY_BYTES);
        fail_errno(error, "cannot make a key");
        return NULL;
    }
    g_autoptr(Input) file = input_open(path, error);
    if (!file)
        return NULL;
    gsize length = fread(key, 1, sizeof key, file);
    if (length > 0)
        return g_bytes_new(key, length);
    fail(error, "%s holds no key", path);
    return NULL;
}

static gboolean anonymize(const char *trace, const char *key_path, const char *path, Writer *writer,
                          GError **error)
{
    g_autoptr(GBytes) key = load_key(key_path, error);
    g_autoptr(Input) input = key ? input_open(trace, error) : NULL;
    g_autoptr(TraceReader) reader = input ? trace_reader_new(input, trace, error) : NULL;

    if (!reader)
        return FALSE;
    if (trace_reader_tells_focus(reader))
        return fail(error, "%s is a log of focus, which only `replay` reads", trace);
    writer->layout = trace_reader_layout(reader);
    if (!writer_open(writer, path, input, error))
        return FALSE;

    g_autoptr(Anonymizer) anonymizer = anonymizer_new(key);
    for (const TraceRow *row; (row = trace_reader_next(reader, error));) {
        TraceRow hashed = anonymizer_apply(anonymizer, row);
        if (!write_row(writer, &hashed))
            break;
    }
    g_auto(GStrv) notes = trace_reader_notes(reader);
    for (guint i = 0; notes[i]; i++)
        program_say("%s", notes[i]);
    return !*error;
}

int anonymize_run(const CtlInvocation *invocation)
{
    g_autoptr(GError) error = NULL;
    g_auto(Writer) writer = {0};
    const char *path = NULL;

    if (!take_output(invocation, invocation->arguments[1], &path, &error))
        return command_line_refuse(invocation->command, error);
    if (!anonymize(invocation->arguments[0], invocation->key_file, path, &writer, &error))
        return subcommand_fail(error);
    return finish(&writer, path, invocation->json);
}

int generate_run(const CtlInvocation *invocation)
{
    g_autoptr(GError) error = NULL;
    g_auto(Writer) writer = {.layout = TRACE_PLAIN};
    const char *path = NULL;
    const Scenario scenario = {
        .seed = (guint32)invocation->seed,
        .users = (guint)invocation->users,
        .apps = (guint)invocation->apps,
        .days = invocation->days ? (guint)invocation->days : DEFAULT_DAYS,
        .events = invocation->events,
        .uses = !invocation->has_no_uses,
    };

    if (invocation->days && invocation->events)
        fail(&error, "give --days or --events, not both");
    if (error || !take_output(invocation, invocation->arguments[0], &path, &error))
        return command_line_refuse(invocation->command, error);
    if (!writer_open(&writer, path, NULL, &error))
        return subcommand_fail(error);
    generator_run(&scenario, write_row, &writer);
    return finish(&writer, path, invocation->json);
}
