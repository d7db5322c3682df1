/* Any bytes load to a model that can be run, and that saves to a file with no damage in it. */
#include <sys/mman.h>
#include <unistd.h>

#include "../core/config/from-bytes.h"
#include "scoring/scorer.h"
#include "state/format.h"
#include "state/snapshot.h"
#include "util/log.h"

static const char config_text[] = "scanners: []\n"
                                  "predictors: [markov, epcm, blend]\n"
                                  "shadow: [naive]\n";

static void parse_and_close(int fd, Parsed *parsed)
{
    g_assert_cmpint(lseek(fd, 0, SEEK_SET), ==, 0);
    g_assert_true(state_parse(fd, parsed, NULL));
    close(fd);
}

/* No fuzzer guesses a checksum, so each line also counts as a record, whatever its sum. */
static void add_unchecked(GHashTable *sections, const char *text)
{
    g_auto(GStrv) lines = g_strsplit(text, "\n", -1);

    for (char **line = lines; *line; line++) {
        char *mark = strstr(*line, "\t#");
        char *tab = strchr(*line, '\t');
        if (!mark || mark == tab)
            continue;
        *mark = *tab = '\0';
        if (!g_hash_table_contains(sections, *line))
            g_hash_table_insert(sections, g_strdup(*line), section_new(*line));
        Section *section = g_hash_table_lookup(sections, *line);
        g_string_append_printf(section->lines, "%s\n", tab + 1);
    }
}

static void run_model(Pipeline *pipeline)
{
    Scorer *scorer = scorer_new(pipeline);
    PlanLimits limits = {1 << 30, 0.5};

    scorer_load(scorer, g_hash_table_lookup(pipeline->sections, "core:scores"));
    pipeline->clock.model_s += 20;
    pipeline_stop(pipeline, pipeline_start(pipeline, "/opt/demo/editor", 0, 0));
    pipeline_cycle(pipeline);
    pipeline_predict(pipeline);

    g_autoptr(Forecast) forecast = pipeline_demand(pipeline);
    g_autoptr(Plan) bare = plan_new(pipeline->catalog, forecast, &limits);
    g_autoptr(Plan) plan =
        plan_with_names(bare, pipeline->catalog, forecast, limits.confidence, G_MAXUINT64);
    g_assert_cmpuint(plan->bytes, <=, limits.budget_bytes);
    scorer_free(scorer);
}

static void assert_saves_whole(Pipeline *pipeline)
{
    g_autoptr(GHashTable) sections = snapshot_take(pipeline);
    g_autoptr(Pipeline) again = pipeline_new(pipeline->config);
    g_auto(Parsed) parsed = {0};
    int fd = memfd_create("saved", MFD_CLOEXEC);

    g_assert_true(state_write(fd, sections));
    parse_and_close(fd, &parsed);
    g_assert_cmpuint(parsed.damaged, ==, 0);
    g_assert_cmpint(parsed.expected, ==, (gint64)parsed.records);
    g_assert_cmpuint(snapshot_restore(again, parsed.sections), ==, 0);
    g_assert_cmpuint(catalog_app_count(again->catalog), ==, catalog_app_count(pipeline->catalog));
}

static void load_and_run(const Config *config, GHashTable *sections, gboolean checked)
{
    g_autoptr(Pipeline) pipeline = pipeline_new(config);

    snapshot_restore(pipeline, sections);
    g_assert_true(pipeline_configure(pipeline, config, NULL));
    if (!checked) {
        run_model(pipeline);
        g_hash_table_remove_all(pipeline->sections);
    }
    assert_saves_whole(pipeline);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static Config *config;
    static Loader *loader;
    char *directories[] = {PLUGIN_BUILD_DIR, NULL};
    g_autoptr(GError) error = NULL;

    log_set_level(0);
    if (!config) {
        loader = loader_new(directories);
        config = config_from_bytes("config", config_text, strlen(config_text), loader, &error);
        g_assert_no_error(error);
    }

    g_auto(Parsed) parsed = {0};
    int fd = memfd_create("input", MFD_CLOEXEC);
    g_assert_cmpint(write(fd, data, size), ==, (ssize_t)size);
    parse_and_close(fd, &parsed);
    load_and_run(config, parsed.sections, TRUE);

    g_autofree char *text = g_strndup((const char *)data, size);
    g_autoptr(GHashTable) sections = sections_new();
    add_unchecked(sections, text);
    load_and_run(config, sections, FALSE);
    return 0;
}
