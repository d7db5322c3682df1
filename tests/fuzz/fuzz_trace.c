/* Any bytes are refused with a line and a cause, or replay to a report that is sound JSON. The rows
 * that were read survive being written and read again. */
#include <json-glib/json-glib.h>
#include <string.h>

#include "lab/replay/pool.h"
#include "lab/report/report.h"
#include "util/log.h"

/* Returns the rows, written out. With `options`, they are replayed too. As in preloadctl, a trace
 * that is refused leaves `json` empty: a report costs more than all the rest. */
static GString *read_trace(const void *data, size_t size, const ReplayOptions *options,
                           GString *json)
{
    FILE *file = fmemopen((void *)data, size, "r");
    g_autoptr(GError) error = NULL;
    g_autoptr(TraceReader) reader = trace_reader_new(file, "input", &error);
    TraceLayout layout = reader ? trace_reader_layout(reader) : TRACE_PLAIN;
    g_autoptr(GString) launches = g_string_new(NULL);
    g_autoptr(Config) wanted = options && reader ? replay_load_config(options, NULL) : NULL;
    g_autoptr(Pool) pool = wanted ? pool_new(options, wanted, launches) : NULL;
    GString *rows = g_string_new(trace_header(layout));
    gboolean accepted = pool != NULL;

    if (pool)
        pool_begin_trace(pool, "input", layout, !trace_reader_has_events(reader));
    for (const TraceRow *row; reader && (row = trace_reader_next(reader, &error));) {
        trace_append_row(rows, row, layout);
        if (pool && !(accepted = pool_row(pool, row, NULL)))
            break;
    }
    g_assert_true(!error || g_str_has_prefix(error->message, "input: "));
    if (accepted && !error && pool_end_trace(pool, (char *[]){NULL}, NULL))
        pool_report(pool, json);
    fclose(file);
    return rows;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static Loader *loader;
    static char *predictors[] = {"naive", "markov", "blend", "epcm", NULL};

    if (!loader) {
        guint built = 0;
        loader = loader_new((char *[]){PLUGIN_BUILD_DIR, NULL});
        for (guint i = 0; predictors[i]; i++) {
            if (loader_get(loader, predictors[i], PRELOAD_PREDICTOR, NULL))
                predictors[built++] = predictors[i];
        }
        predictors[built] = NULL;
    }
    log_set_level(0);
    if (size == 0)
        return 0;

    const ReplayOptions options = {
        .loader = loader,
        .predictors = predictors,
        .budget_bytes = 1 << 20,
        .app_bytes = 1 << 19,
    };
    g_autoptr(GString) json = g_string_new(NULL);
    g_autoptr(GString) rows = read_trace(data, size, &options, json);
    g_autoptr(GString) again = read_trace(rows->str, rows->len, NULL, NULL);
    g_assert_cmpstr(again->str, ==, rows->str);
    if (json->len == 0)
        return 0;

    g_autoptr(JsonNode) report = json_from_string(json->str, NULL);
    g_autoptr(GString) page = g_string_new(NULL);
    g_assert_nonnull(report);
    report_html(report, page);
    g_assert_true(g_utf8_validate(page->str, -1, NULL));
    g_assert_null(strstr(page->str, "<script"));
    return 0;
}
