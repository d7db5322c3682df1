#include "unit.h"

#include "policy/monitor.h"

/* A full check of this earns two seconds of rest. */
static const Outcome all_cached = {.files = 900, .ranges = 1000, .wanted_bytes = 100 * MIB};

static Outcome lacking(guint64 bytes)
{
    Outcome outcome = all_cached;

    outcome.missing_bytes = bytes;
    return outcome;
}

static void a_cached_plan_is_sampled_only_when_the_cache_has_changed(void **state)
{
    Residency residency = {0};

    residency_record(&residency, 0, CHECK_ALL, &all_cached);
    assert_int_equal(residency_choose_check(&residency, 100, FALSE), CHECK_NOTHING);
    assert_int_equal(residency_choose_check(&residency, 100, TRUE), CHECK_SAMPLE);
}

static void a_small_loss_waits_for_the_rest_and_a_large_one_does_not(void **state)
{
    Residency residency = {0};
    Outcome small = lacking(MIB / 2);
    Outcome large = lacking(2 * MIB);

    residency_record(&residency, 0, CHECK_ALL, &all_cached);
    residency_record(&residency, 1, CHECK_SAMPLE, &small);
    assert_int_equal(residency_choose_check(&residency, 1.9, TRUE), CHECK_SAMPLE);
    assert_int_equal(residency_choose_check(&residency, 2.1, FALSE), CHECK_ALL);
    residency_record(&residency, 1, CHECK_SAMPLE, &large);
    assert_int_equal(residency_choose_check(&residency, 1, FALSE), CHECK_ALL);
}

static void a_sample_that_tells_nothing_is_not_trusted(void **state)
{
    Residency residency = {0};
    Outcome opaque = all_cached;

    opaque.opaque_bytes = opaque.wanted_bytes;
    residency_record(&residency, 0, CHECK_SAMPLE, &opaque);
    assert_int_equal(residency_choose_check(&residency, 0, FALSE), CHECK_ALL);
    residency_record(&residency, 0, CHECK_ALL, &opaque);
    assert_int_equal(residency_choose_check(&residency, 3, FALSE), CHECK_NOTHING);
    assert_int_equal(residency_choose_check(&residency, 3, TRUE), CHECK_ALL);
}

static guint count_checks_in_a_minute(const Outcome *outcome, gboolean is_helper)
{
    Residency residency = {0};
    guint checks = 0;

    for (int tick = 0; tick < 240; tick++) {
        if (!residency_allows_exec(&residency, tick / 4.0, is_helper))
            continue;
        residency_record(&residency, tick / 4.0, CHECK_ALL, outcome);
        checks++;
    }
    return checks;
}

static void only_checks_that_fetch_nothing_are_rationed(void **state)
{
    Outcome useful = lacking(10 * MIB);

    useful.fetched_bytes = 10 * MIB;
    assert_int_equal(count_checks_in_a_minute(&all_cached, FALSE), 37);
    assert_int_equal(count_checks_in_a_minute(&all_cached, TRUE), 30);
    assert_int_equal(count_checks_in_a_minute(&useful, FALSE), 240);
}

static void polls_grow_rarer_while_nothing_changes(void **state)
{
    Monitor monitor = {0};

    for (int cycle = 0; cycle < 22; cycle++) {
        assert_int_equal(monitor_is_idle(&monitor, 5), cycle != 0 && cycle % 8 != 4);
        monitor_note_poll(&monitor, 5);
    }
    assert_false(monitor_is_idle(&monitor, 1));
    monitor_note_poll(&monitor, 2);
    assert_true(monitor_is_idle(&monitor, 2));
    monitor_wake(&monitor);
    assert_false(monitor_is_idle(&monitor, 2));
}

static void only_a_turnover_that_could_matter_is_a_reason_to_look(void **state)
{
    Monitor monitor = {.cache = {1000 * MIB}};
    const guint64 plan_bytes = 500 * MIB;

    assert_int_equal(monitor_choose_check(&monitor, 0, (CacheState){1003 * MIB}, plan_bytes),
                     CHECK_NOTHING);
    assert_int_equal(monitor_choose_check(&monitor, 0, (CacheState){1006 * MIB}, plan_bytes),
                     CHECK_SAMPLE);
    assert_int_equal(
        monitor_choose_check(&monitor, 0, (CacheState){1006 * MIB, 4 * MIB}, plan_bytes),
        CHECK_NOTHING);
    /* A full cache keeps its size under a stream. */
    assert_int_equal(
        monitor_choose_check(&monitor, 0, (CacheState){1006 * MIB, 6 * MIB}, plan_bytes),
        CHECK_SAMPLE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_cached_plan_is_sampled_only_when_the_cache_has_changed),
        cmocka_unit_test(a_small_loss_waits_for_the_rest_and_a_large_one_does_not),
        cmocka_unit_test(a_sample_that_tells_nothing_is_not_trusted),
        cmocka_unit_test(only_checks_that_fetch_nothing_are_rationed),
        cmocka_unit_test(polls_grow_rarer_while_nothing_changes),
        cmocka_unit_test(only_a_turnover_that_could_matter_is_a_reason_to_look),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
