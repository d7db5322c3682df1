/* `preloadctl replay`. */
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "ctl/lab-shared.h"
#include "ctl/lab.h"
#include "lab/replay.h"
#include "lab/report.h"
#include "machine/speed.h"
#include "util/error.h"

#define PROGRESS_ROWS 256
#define PROGRESS_US (G_USEC_PER_SEC / 10)

typedef struct {
    GStrv words, predictors, plugin_dirs, settings;
    char *conffile, *budget, *memory, *stream, *disk, *app_size, *html, *csv;
    gboolean json;
    ReplayOptions options;
} Arguments;

static void arguments_clear(Arguments *arguments)
{
    g_clear_pointer(&arguments->options.loader, loader_free);
    g_strfreev(arguments->words);
    g_strfreev(arguments->predictors);
    g_strfreev(arguments->plugin_dirs);
    g_strfreev(arguments->settings);
    g_free(arguments->conffile);
    g_free(arguments->budget);
    g_free(arguments->memory);
    g_free(arguments->stream);
    g_free(arguments->disk);
    g_free(arguments->app_size);
    g_free(arguments->html);
    g_free(arguments->csv);
}
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Arguments, arguments_clear)

static gboolean parse_arguments(Arguments *arguments, GError **error)
{
    ReplayOptions *options = &arguments->options;
    const GOptionEntry entries[] = {
        {"predictor", 'p', 0, G_OPTION_ARG_FILENAME_ARRAY, &arguments->predictors,
         "Each is [LABEL=]PLUGIN[:OPTION=VALUE]... (markov,naive)", "A,B"},
        {"plugin-dir", 0, 0, G_OPTION_ARG_FILENAME_ARRAY, &arguments->plugin_dirs,
         "Look for plugins here first", "DIR"},
        {"conffile", 'c', 0, G_OPTION_ARG_FILENAME, &arguments->conffile,
         "Take the predictors and settings from a configuration", "FILE"},
        {"set", 0, 0, G_OPTION_ARG_FILENAME_ARRAY, &arguments->settings,
         "Change a setting of the model, such as model.cycle", "KEY=VALUE"},
        {"budget", 'b', 0, G_OPTION_ARG_FILENAME, &arguments->budget,
         "Memory for prefetching (as recorded, or else 256M)", "SIZE"},
        {"memory", 0, 0, G_OPTION_ARG_FILENAME, &arguments->memory,
         "Memory for the page cache (as recorded, or else 4/3 of the budget)", "SIZE"},
        {"stream", 0, 0, G_OPTION_ARG_FILENAME, &arguments->stream,
         "A large read by others, once an hour (as recorded, or else all memory)", "SIZE"},
        {"disk", 0, 0, G_OPTION_ARG_FILENAME, &arguments->disk,
         "What launches wait for: hdd, sd or ssd (hdd)", "KIND"},
        {"assume-size", 0, 0, G_OPTION_ARG_FILENAME, &arguments->app_size,
         "The size of an app that has no use rows (32M)", "SIZE"},
        {"one-stream", 0, 0, G_OPTION_ARG_NONE, &options->one_stream,
         "Give file predictors all opens as one sequence", NULL},
        {"every-cycle", 0, 0, G_OPTION_ARG_NONE, &options->every_cycle,
         "Run the idle cycles too, however long that takes", NULL},
        {"curve", 0, 0, G_OPTION_ARG_NONE, &options->curve,
         "Also simulate 1/16 to 4 times the budget, as --html does", NULL},
        {"html", 0, 0, G_OPTION_ARG_FILENAME, &arguments->html, "Write a page with plots", "FILE"},
        {"csv", 0, 0, G_OPTION_ARG_FILENAME, &arguments->csv,
         "Write the scores, overall and by app, for a spreadsheet", "FILE"},
        {"json", 0, 0, G_OPTION_ARG_NONE, &arguments->json, "Print JSON instead of tables", NULL},
        {NULL},
    };
    const CommandHelp help = {
        "TRACE",
        "Scores predictors on a trace, or on standard input if TRACE is \"-\". Needs no daemon.",
        "Examples:\n"
        "  preloadctl replay week.csv --predictor markov,blend --html report.html\n"
        "  preloadctl replay week.csv --predictor markov,old=markov:estimator=thesis\n"
        "  preloadctl replay week.csv --predictor=markov:model.halflife={24,168,720}\n"
        "  preloadctl replay week.csv --predictor mine --plugin-dir . --budget 128M\n",
        entries,
    };

    options->budget_bytes = REPLAY_DEFAULT_BUDGET_BYTES;
    options->app_bytes = REPLAY_DEFAULT_APP_BYTES;
    if (!command_take_options(&help, &arguments->words, error) ||
        !command_parse_size("--budget", arguments->budget, &options->budget_bytes, error) ||
        !command_parse_size("--memory", arguments->memory, &options->memory_bytes, error) ||
        !command_parse_size("--stream", arguments->stream, &options->stream_bytes, error) ||
        !command_parse_size("--assume-size", arguments->app_size, &options->app_bytes, error))
        return FALSE;
    if (g_strv_length(arguments->words) != 2)
        return fail(error, "name one trace");
    if (arguments->disk && !speed_of_kind(arguments->disk, &options->disk))
        return fail(error, "--disk takes hdd, sd or ssd");
    if (arguments->memory && options->memory_bytes == 0)
        return fail(error, "--memory must be more than 0");
    if (arguments->memory && !arguments->budget)
        options->budget_bytes = options->memory_bytes / 4 * 3;
    if (arguments->memory && options->budget_bytes > options->memory_bytes)
        return fail(error, "--budget must not be more than --memory");
    options->has_stream = arguments->stream != NULL;
    options->loader = loader_new(arguments->plugin_dirs);
    options->conffile = arguments->conffile;
    options->predictors = arguments->predictors;
    options->settings = arguments->settings;
    options->has_budget = arguments->budget || arguments->memory;
    options->curve |= arguments->html != NULL;
    return TRUE;
}

static void show_progress(const Replay *replay, const TraceReader *reader, Input *input)
{
    struct stat status;

    fprintf(stderr, "\r\033[KReplaying: %" G_GUINT64_FORMAT " events", replay->rows);
    if (fstat(fileno(input), &status) == 0 && S_ISREG(status.st_mode) && status.st_size > 0)
        fprintf(stderr, ", %.0f%%",
                MIN(100, 100 * (double)trace_reader_bytes(reader) / (double)status.st_size));
}

static gboolean feed_rows(Replay *replay, TraceReader *reader, Input *input, GError **error)
{
    gboolean on_terminal = isatty(STDERR_FILENO);
    gint64 shown_us = 0;

    for (const TraceRow *row; (row = trace_reader_next(reader, error));) {
        if (!replay_row(replay, row, error)) {
            trace_reader_locate(reader, error);
            break;
        }
        if (on_terminal && replay->rows % PROGRESS_ROWS == 0 &&
            g_get_monotonic_time() - shown_us >= PROGRESS_US) {
            show_progress(replay, reader, input);
            shown_us = g_get_monotonic_time();
        }
    }
    if (shown_us)
        fputs("\r\033[K", stderr);
    return !*error;
}

static gboolean prints_tables(const Arguments *arguments)
{
    return !arguments->json && g_strcmp0(arguments->csv, "-") != 0 &&
           g_strcmp0(arguments->html, "-") != 0;
}

static gboolean replay_trace(const Arguments *arguments, Input *input, GString *json,
                             GError **error)
{
    const char *name = input == stdin ? "standard input" : arguments->words[1];
    g_autoptr(TraceReader) reader = trace_reader_new(input, name, error);
    g_autoptr(Replay) replay =
        reader ? replay_new(&arguments->options, trace_reader_layout(reader), error) : NULL;

    if (!replay || !feed_rows(replay, reader, input, error))
        return FALSE;
    g_auto(GStrv) notes = trace_reader_notes(reader);
    if (replay->rows == 0 && notes[0])
        return fail(error, "%s has no start, stop or use. %s", name, notes[0]);
    for (guint i = 0; notes[i] && !prints_tables(arguments); i++)
        command_warn(notes[i]);
    /* A report is made to be shared, and the folder is nobody's business. */
    g_autofree char *base = g_path_get_basename(name);
    replay_finish(replay, base, notes, json);
    return TRUE;
}

static gboolean write_report(Output *output, void (*render)(JsonObject *report, GString *out),
                             JsonNode *report, GError **error)
{
    g_autoptr(GString) text = g_string_new(NULL);

    if (!output)
        return TRUE;
    render(json_node_get_object(report), text);
    output_write(output, text);
    return output_commit(output, error);
}

/* The scores of a predictor that was disabled on the way are not a fair account of it. */
static gboolean check_predictors(JsonNode *report, GError **error)
{
    g_autoptr(GArray) entrants = report_entrants(json_node_get_object(report));

    for (guint i = 0; i < entrants->len; i++) {
        const Entrant *entrant = &g_array_index(entrants, Entrant, i);
        if (*report_text(entrant->scores, "failure"))
            return fail(error, "%s failed: %s", entrant->label,
                        report_text(entrant->scores, "failure"));
    }
    return TRUE;
}

static gboolean run(const Arguments *arguments, GError **error)
{
    g_autoptr(Input) input = input_open(arguments->words[1], error);
    g_autoptr(Output) html = NULL;
    g_autoptr(Output) csv = NULL;
    g_autoptr(GString) json = g_string_new(NULL);

    /* The outputs are opened first, so that a long replay does not end with nowhere to write. */
    if (!input || (arguments->html && !(html = output_open(arguments->html, input, error))) ||
        (arguments->csv && !(csv = output_open(arguments->csv, input, error))) ||
        !replay_trace(arguments, input, json, error))
        return FALSE;
    g_autoptr(JsonNode) report = json_from_string(json->str, error);
    if (!report)
        return FALSE;
    if (arguments->json)
        puts(json->str);
    else if (prints_tables(arguments))
        report_print(report);
    return write_report(html, report_html, report, error) &&
           write_report(csv, report_csv, report, error) &&
           (fflush(stdout) == 0 || fail_errno(error, "cannot write the report")) &&
           check_predictors(report, error);
}

int replay_main(int argc, char **argv)
{
    g_auto(Arguments) arguments = {.words = command_copy_arguments(argc, argv)};
    g_autoptr(GError) error = NULL;

    if (!parse_arguments(&arguments, &error))
        return command_misused(argv[0], error);
    return run(&arguments, &error) ? EXIT_SUCCESS : command_fail(error);
}
