#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "state/legacy.h"
#include "util/section.h"

/* Written by Debian's preload 0.6.4, watching three test programs under /opt/demo. */
#define SAMPLE SEED_DIR "/0.6.4.state"

static Pipeline *import(const Config *config, const char *path, guint *damaged)
{
    Pipeline *pipeline = pipeline_new(config);
    g_autofree char *text = NULL;
    gsize length = 0;

    assert_true(g_file_get_contents(path, &text, &length, NULL));
    assert_true(legacy_detect(text));
    assert_true(legacy_import(pipeline, text, length, damaged, NULL));
    return pipeline;
}

static gboolean is_not_chain(void *data, const char *tag, const struct preload_value *values,
                             size_t count)
{
    return !g_str_equal(tag, "legacy-chain") || count != 23;
}

static void a_real_state_is_imported_whole(void **state)
{
    guint damaged = 1;
    g_autoptr(Pipeline) pipeline = import(*state, SAMPLE, &damaged);
    const App *viewer = catalog_find_app(pipeline->catalog, "/opt/demo/bin/viewer");
    const Section *section = g_hash_table_lookup(pipeline->sections, IMPORTED_SECTION);

    assert_int_equal(damaged, 0);
    assert_true(pipeline->clock.model_s == 29);
    assert_int_equal(catalog_app_count(pipeline->catalog), 3);
    assert_non_null(catalog_find_app(pipeline->catalog, "/opt/demo/My Tools/café"));
    assert_int_equal(viewer->starts, 2);
    /* Two libraries of 3 MiB, and the program's four pages, one of them mapped twice. */
    assert_int_equal(footprint_bytes(&viewer->footprint, pipeline->catalog, 0.5),
                     2 * 3145728 + 4 * 4096);
    assert_int_equal(section_foreach(section, is_not_chain, NULL), 3);
}

static void damage_costs_only_the_damaged_lines(void **state)
{
    guint damaged = 0;
    g_autoptr(Pipeline) pipeline = import(*state, SEED_DIR "/damaged.state", &damaged);
    const App *app = catalog_find_app(pipeline->catalog, "/a");

    /* A cut line, a cut URI, fused lines and NULs; the fork's tag is no damage. */
    assert_int_equal(damaged, 4);
    assert_int_equal(footprint_bytes(&app->footprint, pipeline->catalog, 0.4), 8192);
}

static void a_state_past_the_limit_is_refused_untouched(void **state)
{
    g_autoptr(Pipeline) pipeline = pipeline_new(*state);
    g_autoptr(GString) text = g_string_new("PRELOAD\t0.6.4\t1\n");
    g_autoptr(GError) error = NULL;
    guint damaged = 0;

    for (int seq = 1; seq <= 10001; seq++)
        g_string_append_printf(text, "EXE\t%d\t0\t1\t-1\tfile:///%d\n", seq, seq);
    assert_false(legacy_import(pipeline, text->str, text->len, &damaged, &error));
    assert_non_null(strstr(error->message, "limit of 10000 EXE"));
    assert_int_equal(catalog_app_count(pipeline->catalog), 0);
}

static void only_the_old_format_is_detected(void **state)
{
    assert_true(legacy_detect("PREL\nMAP\t1\t1\t0\t1\t-1\tfile:///a\n"));
    assert_false(legacy_detect(""));
    assert_false(legacy_detect("preload-state\t1\napp\t1\t/PRELOAD\t\n"));
}

static int make_config(void **state)
{
    *state = config_new();
    return 0;
}

static int free_config(void **state)
{
    config_free(*state);
    return 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_real_state_is_imported_whole),
        cmocka_unit_test(damage_costs_only_the_damaged_lines),
        cmocka_unit_test(a_state_past_the_limit_is_refused_untouched),
        cmocka_unit_test(only_the_old_format_is_detected),
    };

    return cmocka_run_group_tests(tests, make_config, free_config);
}
