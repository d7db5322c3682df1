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
static gboolean take_output(GStrv rest, char **path, gboolean json, GError **error)
{
    if (rest[0] && (*path || rest[1]))
        return fail(error, "unexpected argument \"%s\"", rest[*path ? 0 : 1]);
    *path = *path ? *path : g_strdup(rest[0]);
    return !json || is_file(*path) ||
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
        subcommand_warn(notes[i]);
    return !*error;
}

int anonymize_main(int argc, char **argv)
{
    g_auto(GStrv) words = subcommand_copy_arguments(argc, argv);
    g_autofree char *path = NULL;
    g_autofree char *key_path = NULL;
    g_autoptr(GError) error = NULL;
    g_auto(Writer) writer = {0};
    gboolean json = FALSE;
    const GOptionEntry options[] = {
        {"output", 'o', 0, G_OPTION_ARG_FILENAME, &path, "Write here, not to standard output",
         "FILE"},
        {"key-file", 'k', 0, G_OPTION_ARG_FILENAME, &key_path,
         "Take the secret key from a file (default: a random key, which is not kept)", "FILE"},
        {"json", 0, 0, G_OPTION_ARG_NONE, &json, "Print the summary as JSON", NULL},
        {NULL},
    };
    const SubcommandHelp help = {
        "TRACE [OUTPUT]",
        "Replaces the apps, paths and users in a trace with keyed hashes, so that it can be "
        "shared.\n"
        "Times and sizes are kept. Unknown columns and events are left out.",
        "Examples:\n"
        "  preloadctl anonymize week.csv -o shared.csv\n"
        "  preloadctl anonymize week2.csv --key-file secret -o shared2.csv\n",
        options,
    };

    if (!subcommand_take_options(&help, &words, &error) ||
        !(words[1] || fail(&error, "name a trace")) || !take_output(words + 2, &path, json, &error))
        return subcommand_misused(argv[0], error);
    if (!anonymize(words[1], key_path, path, &writer, &error))
        return subcommand_fail(error);
    return finish(&writer, path, json);
}

typedef struct {
    char *seed, *users, *apps, *days, *events;
} ScenarioTexts;

static void scenario_texts_clear(ScenarioTexts *texts)
{
    g_free(texts->seed);
    g_free(texts->users);
    g_free(texts->apps);
    g_free(texts->days);
    g_free(texts->events);
}
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(ScenarioTexts, scenario_texts_clear)

static gboolean parse_scenario(const ScenarioTexts *texts, Scenario *scenario, GError **error)
{
    /* Two weeks, as in the thesis. */
    guint64 seed = 1, users = 1, apps = 12, days = 14;

    if (!subcommand_parse_count("--seed", texts->seed, 0, G_MAXUINT32, &seed, error) ||
        !subcommand_parse_count("--users", texts->users, 1, GENERATOR_MAX_USERS, &users, error) ||
        !subcommand_parse_count("--apps", texts->apps, GENERATOR_MIN_APPS, GENERATOR_MAX_APPS,
                                &apps, error) ||
        !subcommand_parse_count("--days", texts->days, 1, 36500, &days, error) ||
        !subcommand_parse_count("--events", texts->events, 1, 1000000000, &scenario->events, error))
        return FALSE;
    scenario->seed = (guint32)seed;
    scenario->users = (guint)users;
    scenario->apps = (guint)apps;
    scenario->days = (guint)days;
    return !texts->days || !texts->events || fail(error, "give --days or --events, not both");
}

int generate_main(int argc, char **argv)
{
    g_auto(GStrv) words = subcommand_copy_arguments(argc, argv);
    g_autofree char *path = NULL;
    g_autoptr(GError) error = NULL;
    g_auto(Writer) writer = {.layout = TRACE_PLAIN};
    g_auto(ScenarioTexts) texts = {0};
    Scenario scenario = {.uses = TRUE};
    gboolean json = FALSE;
    const GOptionEntry options[] = {
        {"output", 'o', 0, G_OPTION_ARG_FILENAME, &path, "Write here, not to standard output",
         "FILE"},
        {"seed", 0, 0, G_OPTION_ARG_FILENAME, &texts.seed, "The same seed gives the same trace (1)",
         "N"},
        {"users", 0, 0, G_OPTION_ARG_FILENAME, &texts.users,
         "Users who take turns, and share only a browser (1)", "N"},
        {"apps", 0, 0, G_OPTION_ARG_FILENAME, &texts.apps,
         "Apps of each user, besides a desktop (12)", "N"},
        {"days", 0, 0, G_OPTION_ARG_FILENAME, &texts.days, "End after this many days (14)", "N"},
        {"events", 0, 0, G_OPTION_ARG_FILENAME, &texts.events, "End after this many rows instead",
         "N"},
        {"no-uses", 0, G_OPTION_FLAG_REVERSE, G_OPTION_ARG_NONE, &scenario.uses,
         "Write only starts and stops", NULL},
        {"json", 0, 0, G_OPTION_ARG_NONE, &json, "Print the summary as JSON", NULL},
        {NULL},
    };
    const SubcommandHelp help = {
        "[OUTPUT]",
        "Writes a synthetic trace of users who have favourite apps and habits.",
        "Examples:\n"
        "  preloadctl generate --users 2 -o two-users.csv\n"
        "  preloadctl generate --apps 100 --events 1000000 | preloadctl replay -\n",
        options,
    };

    if (!subcommand_take_options(&help, &words, &error) ||
        !take_output(words + 1, &path, json, &error) || !parse_scenario(&texts, &scenario, &error))
        return subcommand_misused(argv[0], error);
    if (!writer_open(&writer, path, NULL, &error))
        return subcommand_fail(error);
    generator_run(&scenario, write_row, &writer);
    return finish(&writer, path, json);
}
