#include "catalog/learning.h"
#include "unit.h"

typedef struct {
    const char *path;
    guint use;
    guint64 first_page, pages;
} Use;

typedef struct {
    Catalog *catalog;
    Footprint *footprint;
} Fixture;

static int set_up(void **state)
{
    Fixture *fixture = g_new(Fixture, 1);

    fixture->catalog = catalog_new();
    fixture->footprint = &catalog_add_app(fixture->catalog, "/app", 0)->footprint;
    *state = fixture;
    return 0;
}

static int tear_down(void **state)
{
    catalog_free(((Fixture *)*state)->catalog);
    g_free(*state);
    return 0;
}

/* A use with no kind stands for lost reports. */
static void launch_with(const Fixture *fixture, TraceDetail detail, const Use *uses)
{
    g_autoptr(Observation) launch = observation_new(fixture->catalog, detail);

    for (const Use *use = uses; use->path; use++) {
        if (use->use)
            observation_add(launch, use->path, use->use, use->first_page * PAGE_BYTES,
                            use->pages * PAGE_BYTES, 0);
        else
            observation_mark_lost(launch);
    }
    footprint_learn(fixture->footprint, fixture->catalog, observation_resolve(launch, G_MAXUINT64),
                    1000);
}

#define LAUNCH(detail, ...) launch_with(*state, detail, (const Use[]){__VA_ARGS__, {0}})
#define READS(path, first, pages) ((Use){path, PRELOAD_USE_READ, first, pages})

static Entry *entry_of(const Fixture *fixture, const char *path)
{
    return footprint_find(fixture->footprint, catalog_find_file(fixture->catalog, path)->id);
}

static guint64 pages_to_fetch(const Fixture *fixture)
{
    return footprint_bytes(fixture->footprint, fixture->catalog, 0.5) / PAGE_BYTES;
}

static void confidence_is_the_share_of_launches(void **state)
{
    LAUNCH(DETAIL_READS, READS("/always", 0, 1), READS("/half", 0, 10), READS("/most", 0, 100));
    LAUNCH(DETAIL_READS, READS("/always", 0, 1), READS("/once", 0, 1000));
    LAUNCH(DETAIL_READS, READS("/always", 0, 1), READS("/most", 0, 100));
    LAUNCH(DETAIL_READS, READS("/always", 0, 1), READS("/half", 0, 10), READS("/most", 0, 100));
    assert_float_equal(entry_of(*state, "/always")->confidence, 1, 0);
    assert_float_equal(entry_of(*state, "/most")->confidence, 0.75, 0);
    assert_float_equal(entry_of(*state, "/half")->confidence, 0.5, 0);
    assert_float_equal(entry_of(*state, "/once")->confidence, 0.25, 0);
    assert_int_equal(pages_to_fetch(*state), 101);
}

static void each_range_has_its_own_confidence(void **state)
{
    LAUNCH(DETAIL_READS, READS("/file", 0, 10));
    LAUNCH(DETAIL_READS, READS("/file", 5, 10));
    LAUNCH(DETAIL_READS, READS("/file", 8, 30));
    assert_int_equal(pages_to_fetch(*state), 15 - 5);
}

static void what_is_no_longer_used_is_forgotten(void **state)
{
    const Fixture *fixture = *state;

    LAUNCH(DETAIL_READS, READS("/always", 0, 1), READS("/once", 0, 1));
    for (int i = 0; i < 8; i++)
        LAUNCH(DETAIL_READS, READS("/always", 0, 1));
    assert_null(entry_of(fixture, "/once"));
    assert_int_equal(catalog_find_file(fixture->catalog, "/once")->holders, 0);
}

static void the_most_exact_report_counts(void **state)
{
    LAUNCH(DETAIL_OPENS, {"/lib", PRELOAD_USE_OPEN, 0, 100}, {"/lib", PRELOAD_USE_MAP, 0, 50},
           {"/lib", PRELOAD_USE_TOUCH, 3, 2}, {"/lib", PRELOAD_USE_TOUCH, 4, 2},
           {"/data", PRELOAD_USE_OPEN, 0, 10});
    assert_int_equal(pages_to_fetch(*state), 3 + 10);
}

static void an_open_without_reads_is_only_a_name(void **state)
{
    LAUNCH(DETAIL_READS, {"/data", PRELOAD_USE_OPEN, 0, 10});
    assert_non_null(entry_of(*state, "/data"));
    assert_int_equal(pages_to_fetch(*state), 0);
}

static void lost_reports_lower_no_confidence(void **state)
{
    LAUNCH(DETAIL_READS, READS("/one", 0, 1), READS("/two", 0, 1));
    LAUNCH(DETAIL_READS, READS("/one", 0, 1), {"lost"});
    assert_int_equal(pages_to_fetch(*state), 2);
}

static void a_rewritten_file_takes_its_new_ranges_at_once(void **state)
{
    for (int i = 0; i < 3; i++)
        LAUNCH(DETAIL_READS, READS("/lib", 0, 10));
    entry_of(*state, "/lib")->flags |= ENTRY_CHANGED;
    LAUNCH(DETAIL_READS, READS("/lib", 50, 7));
    assert_int_equal(pages_to_fetch(*state), 7);
}

static void tracing_ends_once_launches_agree(void **state)
{
    const Footprint *footprint = ((Fixture *)*state)->footprint;

    for (int i = 0; i < 3; i++) {
        assert_true(footprint_wants_trace(footprint, 0, 1000));
        LAUNCH(DETAIL_READS, READS("/lib", 0, 10));
    }
    assert_false(footprint_wants_trace(footprint, 0, 1000));
    assert_true(footprint_wants_trace(footprint, 0, 1000 + 2 * 24 * 3600));
}

static void saved_settings_are_no_upgrade_but_other_changes_are(void **state)
{
    Footprint *footprint = ((Fixture *)*state)->footprint;
    const struct {
        const char *path;
        gboolean is_users_own, is_upgrade;
    } changes[] = {{"/settings", TRUE, FALSE}, {"/lib", TRUE, TRUE}, {"/settings", FALSE, TRUE}};

    for (guint i = 0; i < G_N_ELEMENTS(changes); i++) {
        for (int j = 0; j < 3; j++)
            LAUNCH(DETAIL_READS, READS("/lib", 0, 100), READS("/settings", 0, 1));
        footprint_note_change(footprint, entry_of(*state, changes[i].path)->file,
                              changes[i].is_users_own);
        assert_true(entry_of(*state, changes[i].path)->flags & ENTRY_CHANGED);
        assert_int_equal(footprint_wants_trace(footprint, 0, 1000), changes[i].is_upgrade);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(confidence_is_the_share_of_launches),
        TEST(each_range_has_its_own_confidence),
        TEST(what_is_no_longer_used_is_forgotten),
        TEST(the_most_exact_report_counts),
        TEST(an_open_without_reads_is_only_a_name),
        TEST(lost_reports_lower_no_confidence),
        TEST(a_rewritten_file_takes_its_new_ranges_at_once),
        TEST(tracing_ends_once_launches_agree),
        TEST(saved_settings_are_no_upgrade_but_other_changes_are),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
