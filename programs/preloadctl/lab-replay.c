/* `preloadctl replay`. */
#include <stdlib.h>

#include "config/units.h"
#include "lab/report/report.h"
#include "machine/speed.h"
#include "programs/preloadctl/lab-feed.h"
#include "programs/preloadctl/lab.h"
#include "programs/preloadctl/subcommand.h"
#include "util/error.h"

typedef struct {
    GStrv words, predictors, plugin_dirs, settings;
    char *conffile, *budget, *memory, *stream, *disk, *app_size, *html, *csv;
    char *launches, *warm_up, *time_unit;
    gboolean json;
    FeedOptions feed;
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
    g_free(arguments->launches);
    g_free(arguments->warm_up);
    g_free(arguments->time_unit);
}
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Arguments, arguments_clear)

static gboolean interpret_arguments(Arguments *arguments, GError **error)
{
    ReplayOptions *options = &arguments->options;

    options->budget_bytes = REPLAY_DEFAULT_BUDGET_BYTES;
    options->app_bytes = REPLAY_DEFAULT_APP_BYTES;
    if (!subcommand_parse_size("--budget", arguments->budget, &options->budget_bytes, error) ||
        !subcommand_parse_size("--memory", arguments->memory, &options->memory_bytes, error) ||
        !subcommand_parse_size("--stream", arguments->stream, &options->stream_bytes, error) ||
        !subcommand_parse_size("--assume-size", arguments->app_size, &options->app_bytes, error))
        return FALSE;
    if (g_strv_length(arguments->words) < 2)
        return fail(error, "name one trace or more");
    if (arguments->warm_up && !units_parse(arguments->warm_up, UNIT_SECONDS, &options->warm_up_s))
        return fail(error, "--warm-up takes a time with a unit, such as 12h or 7d");
    if (g_strcmp0(arguments->time_unit, "days") == 0)
        arguments->feed.unit = TIME_IN_DAYS;
    else if (g_strcmp0(arguments->time_unit, "seconds") == 0)
        arguments->feed.unit = TIME_IN_SECONDS;
    else if (arguments->time_unit)
        return fail(error, "--time-unit takes seconds or days");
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

static gboolean parse_arguments(Arguments *arguments, GError **error)
{
    ReplayOptions *options = &arguments->options;
    const GOptionEntry entries[] = {
        {"predictor", 'p', 0, G_OPTION_ARG_FILENAME_ARRAY, &arguments->predictors,
         "Each is [LABEL=]PLUGIN[:OPTION=VALUE]..., or a FILE.py (markov,naive)", "A,B"},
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
        {"warm-up", 0, 0, G_OPTION_ARG_FILENAME, &arguments->warm_up,
         "Score no launch in this first part of each trace, such as 7d", "TIME"},
        {"starts-only", 0, 0, G_OPTION_ARG_NONE, &arguments->feed.has_only_starts,
         "Take every start for a launch, as is done for a file with no stops", NULL},
        {"time-unit", 0, 0, G_OPTION_ARG_FILENAME, &arguments->time_unit,
         "What a time counts: seconds, or a spreadsheet's days", "UNIT"},
        {"one-stream", 0, 0, G_OPTION_ARG_NONE, &options->one_stream,
         "Give file predictors all opens as one sequence", NULL},
        {"every-cycle", 0, 0, G_OPTION_ARG_NONE, &options->every_cycle,
         "Run the idle cycles too, however long that takes", NULL},
        {"curve", 0, 0, G_OPTION_ARG_NONE, &options->curve,
         "Also simulate 1/16 to 4 times the budget, as --html does", NULL},
        {"html", 0, 0, G_OPTION_ARG_FILENAME, &arguments->html, "Write a page with plots", "FILE"},
        {"csv", 0, 0, G_OPTION_ARG_FILENAME, &arguments->csv,
         "Write the scores, overall and by app, for a spreadsheet", "FILE"},
        {"launches", 0, 0, G_OPTION_ARG_FILENAME, &arguments->launches,
         "Write a CSV row for each launch, with each predictor's rank for it", "FILE"},
        {"json", 0, 0, G_OPTION_ARG_NONE, &arguments->json, "Print JSON instead of tables", NULL},
        {NULL},
    };
    const SubcommandHelp help = {
        "TRACE...",
        "Scores predictors on traces, pooled, or on standard input for \"-\". Needs no daemon.",
        "Examples:\n"
        "  preloadctl replay week.csv --predictor markov,blend --html report.html\n"
        "  preloadctl replay week.csv --predictor markov,old=markov:estimator=thesis\n"
        "  preloadctl replay week.csv --predictor=markov:model.halflife={24,168,720}\n"
        "  preloadctl replay ann.csv bob.csv --predictor blend,mine.py --warm-up 7d\n"
        "  preloadctl replay week.csv --predictor mine --plugin-dir . --budget 128M\n",
        entries,
    };

    return subcommand_take_options(&help, &arguments->words, error) &&
           interpret_arguments(arguments, error);
}

static gboolean prints_tables(const Arguments *arguments)
{
    return !arguments->json && g_strcmp0(arguments->csv, "-") != 0 &&
           g_strcmp0(arguments->html, "-") != 0 && g_strcmp0(arguments->launches, "-") != 0;
}

static gboolean replay_traces(const Arguments *arguments, const GPtrArray *inputs, Output *launches,
                              GString *json, GError **error)
{
    g_autoptr(GString) rows = g_string_new(NULL);
    g_autoptr(Pool) pool = pool_new(&arguments->options, launches ? rows : NULL);
    FeedOptions options = arguments->feed;

    options.launches = launches;
    options.launch_rows = rows;
    options.warns = !prints_tables(arguments);
    if (!pool_check_options(pool, error))
        return FALSE;
    for (guint i = 0; i < inputs->len; i++) {
        if (!feed_trace(pool, inputs->pdata[i], arguments->words[i + 1], &options, error))
            return FALSE;
    }
    pool_report(pool, json);
    return !launches || output_commit(launches, error);
}

static gboolean write_report(Output *output, void (*render)(JsonNode *report, GString *out),
                             JsonNode *report, GError **error)
{
    g_autoptr(GString) text = g_string_new(NULL);

    if (!output)
        return TRUE;
    render(report, text);
    output_write(output, text);
    return output_commit(output, error);
}

/* The scores of a predictor that was disabled on the way are not a fair account of it. */
static gboolean check_predictors(JsonNode *report, GError **error)
{
    g_autoptr(GArray) entrants = report_entrants(report);

    for (guint i = 0; i < entrants->len; i++) {
        const Entrant *entrant = &g_array_index(entrants, Entrant, i);
        if (reply_text(entrant->scores, "failure"))
            return fail(error, "%s failed: %s", entrant->label,
                        reply_text(entrant->scores, "failure"));
    }
    return TRUE;
}

/* Leaves `output` NULL if `path` is. */
static gboolean open_output(const char *path, const GPtrArray *inputs, Output **output,
                            GError **error)
{
    for (guint i = 0; path && i < inputs->len; i++) {
        if (!output_check(path, inputs->pdata[i], error))
            return FALSE;
    }
    return !path || (*output = output_open(path, NULL, error));
}

static gboolean run(const Arguments *arguments, GError **error)
{
    g_autoptr(GPtrArray) inputs = g_ptr_array_new_with_free_func((GDestroyNotify)input_close);
    g_autoptr(Output) html = NULL;
    g_autoptr(Output) csv = NULL;
    g_autoptr(Output) launches = NULL;
    g_autoptr(GString) json = g_string_new(NULL);

    /* All files are opened first, so that a long replay does not end for the lack of one. */
    for (guint i = 1; arguments->words[i]; i++) {
        Input *input = input_open(arguments->words[i], error);
        if (!input)
            return FALSE;
        g_ptr_array_add(inputs, input);
    }
    if (!open_output(arguments->html, inputs, &html, error) ||
        !open_output(arguments->csv, inputs, &csv, error) ||
        !open_output(arguments->launches, inputs, &launches, error) ||
        !replay_traces(arguments, inputs, launches, json, error))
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
    g_auto(Arguments) arguments = {.words = subcommand_copy_arguments(argc, argv)};
    g_autoptr(GError) error = NULL;

    if (!parse_arguments(&arguments, &error))
        return subcommand_misused(argv[0], error);
    return run(&arguments, &error) ? EXIT_SUCCESS : subcommand_fail(error);
}
