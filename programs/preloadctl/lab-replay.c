/* `preloadctl replay`. */
#include <stdlib.h>

#include "config/units.h"
#include "config/value.h"
#include "lab/report/report.h"
#include "machine/speed.h"
#include "programs/preloadctl/lab-feed.h"
#include "programs/preloadctl/lab.h"
#include "programs/preloadctl/subcommand.h"
#include "util/error.h"

/* A kind, or SEEK,BANDWIDTH[,DEPTH]. */
static gboolean parse_disk(const char *text, ReplayOptions *options)
{
    /* A bandwidth below this has lost its unit. */
    static const struct preload_option size = {"", PRELOAD_OPTION_SIZE, .min = 1e4, .max = 1e12};
    g_auto(GStrv) parts = g_strsplit(text, ",", 3);
    guint64 depth = 0;

    if (g_strv_length(parts) < 2)
        return speed_of_kind(text, &options->disk);
    if (g_str_has_suffix(parts[1], "/s"))
        *strrchr(parts[1], '/') = '\0';

    g_autofree char *bytes = value_check(&size, parts[1], NULL);
    if (!bytes || (parts[2] && !g_ascii_string_to_unsigned(parts[2], 10, 1, 1024, &depth, NULL)))
        return FALSE;
    options->disk.bytes_per_s = g_ascii_strtod(bytes, NULL);
    options->depth = (double)depth;
    return units_parse(parts[0], UNIT_SECONDS, &options->disk.seek_s) && options->disk.seek_s > 0 &&
           options->disk.seek_s <= 1;
}

static gboolean make_options(const CtlInvocation *given, ReplayOptions *options, GError **error)
{
    gboolean has_memory = given->memory_bytes != SIZE_UNSET;

    *options = (ReplayOptions){
        .conffile = given->conffile,
        .predictors = given->predictors,
        .settings = given->settings,
        .has_budget = has_memory || given->budget_bytes != SIZE_UNSET,
        .budget_bytes = has_memory ? given->memory_bytes / 4 * 3 : REPLAY_DEFAULT_BUDGET_BYTES,
        .memory_bytes = has_memory ? given->memory_bytes : 0,
        .has_stream = given->stream_bytes != SIZE_UNSET,
        .stream_bytes = given->stream_bytes,
        .app_bytes = given->app_bytes,
        .warm_up_s = given->warm_up_s,
        .one_stream = given->one_stream,
        .every_cycle = given->every_cycle,
        .curve = given->curve || given->html,
    };
    if (given->budget_bytes != SIZE_UNSET)
        options->budget_bytes = given->budget_bytes;
    if (given->disk && !parse_disk(given->disk, options))
        return fail(error, "--disk takes hdd, sd or ssd; or a seek time of up to 1s, a bandwidth "
                           "and perhaps a depth from 1 to 1024, as in 8ms,120MB/s,4");
    if (given->memory_bytes == 0)
        return fail(error, "--memory must be more than 0");
    if (options->budget_bytes > given->memory_bytes)
        return fail(error, "--budget must not be more than --memory");
    return TRUE;
}

static gboolean prints_tables(const CtlInvocation *invocation)
{
    return !invocation->json && g_strcmp0(invocation->csv, "-") != 0 &&
           g_strcmp0(invocation->html, "-") != 0 && g_strcmp0(invocation->launches, "-") != 0;
}

static gboolean replay_traces(const CtlInvocation *invocation, const ReplayOptions *options,
                              const GPtrArray *inputs, Output *launches, GString *json,
                              GError **error)
{
    g_autoptr(GString) rows = g_string_new(NULL);
    g_autoptr(Config) wanted = replay_load_config(options, error);
    g_autoptr(Pool) pool = wanted ? pool_new(options, wanted, launches ? rows : NULL) : NULL;
    const FeedOptions feed = {invocation->time_unit, invocation->has_only_starts,
                              !prints_tables(invocation), rows, launches};

    if (!pool)
        return FALSE;
    for (guint i = 0; i < inputs->len; i++) {
        if (!feed_trace(pool, inputs->pdata[i], invocation->arguments[i], &feed, error))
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

    ENTRANTS_FOREACH (entrants, entrant) {
        if (reply_text(entrant->scores, "failure"))
            return fail(error, "%s failed: %s", entrant->label,
                        reply_text(entrant->scores, "failure"));
    }
    return TRUE;
}

static gboolean has_file_predictor(JsonNode *report)
{
    g_autoptr(GArray) entrants = report_entrants(report);

    ENTRANTS_FOREACH (entrants, entrant) {
        if (reply_find(entrant->scores, "files"))
            return TRUE;
    }
    return FALSE;
}

/* Verdicts assume that the traces are independent. */
static void warn_of_repeat(const char *path, const GPtrArray *earlier, char **earlier_paths)
{
    for (guint i = 0; i < earlier->len; i++) {
        if (!input_is_file(earlier->pdata[i], path))
            continue;
        program_say("%s is the same file as %s. It counts twice, so the intervals are too narrow.",
                    path, earlier_paths[i]);
        return;
    }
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

static gboolean run(const CtlInvocation *invocation, const ReplayOptions *options, GError **error)
{
    g_autoptr(GPtrArray) inputs = g_ptr_array_new_with_free_func((GDestroyNotify)input_close);
    g_autoptr(Output) html = NULL;
    g_autoptr(Output) csv = NULL;
    g_autoptr(Output) launches = NULL;
    g_autoptr(GString) json = g_string_new(NULL);

    /* All files are opened first, so that a long replay does not end for the lack of one. */
    for (guint i = 0; invocation->arguments[i]; i++) {
        Input *input = input_open(invocation->arguments[i], error);
        if (!input)
            return FALSE;
        warn_of_repeat(invocation->arguments[i], inputs, invocation->arguments);
        g_ptr_array_add(inputs, input);
    }
    if (!open_output(invocation->html, inputs, &html, error) ||
        !open_output(invocation->csv, inputs, &csv, error) ||
        !open_output(invocation->launches, inputs, &launches, error) ||
        !replay_traces(invocation, options, inputs, launches, json, error))
        return FALSE;
    g_autoptr(JsonNode) report = json_from_string(json->str, error);
    if (!report)
        return FALSE;
    g_autofree char *ignored = report_ignored_keys(report);
    if (ignored && !prints_tables(invocation))
        program_say("%s", ignored);
    if (invocation->one_stream && !has_file_predictor(report))
        program_say("--one-stream has no effect, since none of the predictors follows files.");
    if (invocation->json)
        puts(json->str);
    else if (prints_tables(invocation))
        report_print(report);
    return write_report(html, report_html, report, error) &&
           write_report(csv, report_csv, report, error) &&
           (fflush(stdout) == 0 || fail_errno(error, "cannot write the report")) &&
           check_predictors(report, error);
}

int replay_run(const CtlInvocation *invocation)
{
    g_autoptr(Loader) loader = loader_new(invocation->plugin_directories);
    g_autoptr(GError) error = NULL;
    ReplayOptions options;

    if (!make_options(invocation, &options, &error))
        return command_line_refuse(invocation->command, error);
    options.loader = loader;
    return run(invocation, &options, &error) ? EXIT_SUCCESS : subcommand_fail(error);
}
