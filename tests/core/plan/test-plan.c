#include <math.h>

#include "plan/plan.h"
#include "unit.h"

#define FILES 4
#define PAGES 48

/* Files must be given in order of id. */
static void need(Catalog *catalog, App *app, const char *path, Range range)
{
    Entry entry = {.file = catalog_intern_file(catalog, path)->id,
                   .confidence = range.confidence,
                   .range_count = range.end_page > range.first_page};

    footprint_append(&app->footprint, catalog, entry, &range);
}

static App *likely_app(Catalog *catalog, Forecast *forecast, const char *name, double probability)
{
    App *app = catalog_add_app(catalog, name, 0);

    forecast_raise_app(forecast, app->id, probability);
    return app;
}

static const PlanItem *item_at(const Plan *plan, guint index)
{
    assert_true(index < plan->items->len);
    return &g_array_index(plan->items, PlanItem, index);
}

static void assert_item(const Plan *plan, guint index, guint first, guint end, double probability)
{
    assert_int_equal(item_at(plan, index)->first_page, first);
    assert_int_equal(item_at(plan, index)->end_page, end);
    assert_float_equal(item_at(plan, index)->probability / probability, 1, 1e-5);
}

/* Where both need it: 1 - (1 - 0.5)(1 - 0.2 * 0.75) = 0.575. */
static void overlaps_follow_equation_4_16(void **state)
{
    g_autoptr(Catalog) catalog = catalog_new();
    g_autoptr(Forecast) forecast = forecast_new();

    need(catalog, likely_app(catalog, forecast, "/a", 0.5), "/lib", (Range){0, 10, 1});
    need(catalog, likely_app(catalog, forecast, "/b", 0.2), "/lib", (Range){6, 20, 0.75F});
    g_autoptr(Plan) plan = plan_new(catalog, forecast, &(PlanLimits){MIB, 0.5});
    assert_int_equal(plan->items->len, 3);
    assert_item(plan, 0, 0, 6, 0.5);
    assert_item(plan, 1, 6, 10, 0.575);
    assert_item(plan, 2, 10, 20, 0.15);
}

/* 1 - (1 - p)(1 - p) would round to 0. */
static void tiny_probabilities_survive(void **state)
{
    g_autoptr(Catalog) catalog = catalog_new();
    g_autoptr(Forecast) forecast = forecast_new();

    need(catalog, likely_app(catalog, forecast, "/a", 1e-20), "/lib", (Range){0, 1, 1});
    need(catalog, likely_app(catalog, forecast, "/b", 2e-20), "/lib", (Range){0, 1, 1});
    g_autoptr(Plan) plan = plan_new(catalog, forecast, &(PlanLimits){MIB, 0.5});
    assert_item(plan, 0, 0, 1, 3e-20);
}

static void the_likeliest_get_the_budget(void **state)
{
    g_autoptr(Catalog) catalog = catalog_new();
    g_autoptr(Forecast) forecast = forecast_new();

    need(catalog, likely_app(catalog, forecast, "/a", 0.1), "/a", (Range){0, 10, 1});
    need(catalog, likely_app(catalog, forecast, "/b", 0.9), "/b", (Range){0, 10, 1});
    need(catalog, likely_app(catalog, forecast, "/c", 0.4), "/c", (Range){0, 10, 1});
    g_autoptr(Plan) plan = plan_new(catalog, forecast, &(PlanLimits){14 * PAGE_BYTES, 0.5});
    assert_int_equal(plan->items->len, 2);
    assert_item(plan, 0, 0, 10, 0.9);
    assert_item(plan, 1, 0, 4, 0.4);
    assert_true(plan->is_cut);
}

static void names_are_planned_and_doubtful_ranges_are_not(void **state)
{
    g_autoptr(Catalog) catalog = catalog_new();
    g_autoptr(Forecast) forecast = forecast_new();
    App *app = likely_app(catalog, forecast, "/a", 1);

    need(catalog, app, "/document", (Range){0, 10, 0.5F});
    need(catalog, app, "/absent", (Range){0, 0, 1});
    g_autoptr(Plan) bare = plan_new(catalog, forecast, &(PlanLimits){MIB, 0.5});
    g_autoptr(Plan) plan = plan_with_names(bare, catalog, forecast, 0.5, G_MAXUINT64);
    assert_int_equal(plan->items->len, 1);
    assert_int_equal(item_at(plan, 0)->file, catalog_find_file(catalog, "/absent")->id);
    assert_int_equal(plan->bytes, 0);
}

/* Fills in, page by page, the probability that nobody needs it. */
static void add_random_apps(GRand *chance, Catalog *catalog, Forecast *forecast,
                            double unneeded[FILES][PAGES])
{
    for (int file = 0; file < FILES; file++) {
        catalog_intern_file(catalog, (char[]){'/', (char)('0' + file), 0});
        for (int page = 0; page < PAGES; page++)
            unneeded[file][page] = 1;
    }
    for (int left = g_rand_int_range(chance, 1, 8); left > 0; left--) {
        double probability = g_rand_double_range(chance, 0.01, 1);
        App *app = likely_app(catalog, forecast, (char[]){(char)('a' + left), 0}, probability);
        for (int file = 0; file < FILES; file++) {
            int first = g_rand_int_range(chance, 0, PAGES);
            Range range = {first, g_rand_int_range(chance, first, PAGES + 1),
                           (float)g_rand_double(chance)};
            need(catalog, app, catalog_file(catalog, file + 1)->path, range);
            for (guint page = first; range.confidence > 0.5 && page < range.end_page; page++)
                unneeded[file][page] *= 1 - probability * range.confidence;
        }
    }
}

static void a_plan_is_the_likeliest_pages_within_its_budget(void **state)
{
    g_autoptr(GRand) chance = g_rand_new_with_seed(416);

    for (int round = 0; round < 500; round++) {
        g_autoptr(Catalog) catalog = catalog_new();
        g_autoptr(Forecast) forecast = forecast_new();
        double unneeded[FILES][PAGES];
        add_random_apps(chance, catalog, forecast, unneeded);
        guint64 budget = g_rand_int_range(chance, 0, FILES * PAGES * (int)PAGE_BYTES);
        g_autoptr(Plan) plan = plan_new(catalog, forecast, &(PlanLimits){budget, 0.5});

        guint64 bytes = 0;
        double least = 1;
        for (guint i = 0; i < plan->items->len; i++) {
            const PlanItem *item = item_at(plan, i);
            assert_true(item->probability > 0 && item->probability <= 1);
            for (guint page = item->first_page; page < item->end_page; page++) {
                assert_float_equal(item->probability, 1 - unneeded[item->file - 1][page], 1e-5);
                unneeded[item->file - 1][page] = 1;
                bytes += PAGE_BYTES;
            }
            least = MIN(least, item->probability);
        }
        assert_int_equal(bytes, plan->bytes);
        assert_true(bytes <= budget);
        double most_left_out = budget - bytes < PAGE_BYTES ? least + 1e-5 : 0;
        for (int page = 0; page < FILES * PAGES; page++)
            assert_true(1 - unneeded[page / PAGES][page % PAGES] <= most_left_out);
    }
}

/* Its files get the next free ids. */
static App *app_with_files(Catalog *catalog, Forecast *forecast, const char *name, guint files,
                           guint32 pages)
{
    App *app = likely_app(catalog, forecast, name, 0.5);

    for (guint i = 0; i < files; i++) {
        g_autofree char *path = g_strdup_printf("%s/%u", name, i);
        need(catalog, app, path, (Range){0, pages, 1});
    }
    return app;
}

static void samples_of_a_plan_have_each_app_and_large_file_and_the_rest_in_turn(void **state)
{
    g_autoptr(Catalog) catalog = catalog_new();
    g_autoptr(Forecast) forecast = forecast_new();
    guint taken[320 + 2 + 4 + 1] = {0};

    app_with_files(catalog, forecast, "/many", 320, 1);
    app_with_files(catalog, forecast, "/few", 2, 1);
    app_with_files(catalog, forecast, "/large", 4, MIB / PAGE_BYTES);
    g_autoptr(Plan) plan = plan_new(catalog, forecast, &(PlanLimits){16 * MIB, 0.5});
    for (guint turn = 0; turn < 16; turn++) {
        g_autoptr(Plan) sample = plan_sample(plan, catalog, turn);
        assert_int_equal(sample->items->len, 320 / 16 + 1 + 4);
        for (guint i = 0; i < sample->items->len; i++)
            taken[item_at(sample, i)->file]++;
    }
    for (guint file = 1; file < G_N_ELEMENTS(taken); file++)
        assert_int_equal(taken[file], file <= 320 ? 1 : file <= 322 ? 8 : 16);
}

static void a_sample_of_a_small_plan_is_all_of_it_that_is_still_known(void **state)
{
    g_autoptr(Catalog) catalog = catalog_new();
    g_autoptr(Forecast) forecast = forecast_new();
    App *gone = app_with_files(catalog, forecast, "/gone", 1, 1);

    app_with_files(catalog, forecast, "/a", 30, 1);
    g_autoptr(Plan) plan = plan_new(catalog, forecast, &(PlanLimits){MIB, 0.5});
    catalog_remove_app(catalog, gone);
    catalog_remove_file(catalog, catalog_file(catalog, 1));
    g_autoptr(Plan) sample = plan_sample(plan, catalog, 7);
    assert_int_equal(sample->bytes, 30 * PAGE_BYTES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(overlaps_follow_equation_4_16),
        cmocka_unit_test(tiny_probabilities_survive),
        cmocka_unit_test(the_likeliest_get_the_budget),
        cmocka_unit_test(names_are_planned_and_doubtful_ranges_are_not),
        cmocka_unit_test(a_plan_is_the_likeliest_pages_within_its_budget),
        cmocka_unit_test(samples_of_a_plan_have_each_app_and_large_file_and_the_rest_in_turn),
        cmocka_unit_test(a_sample_of_a_small_plan_is_all_of_it_that_is_still_known),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
