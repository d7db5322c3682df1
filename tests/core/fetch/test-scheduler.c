#include "unit.h"

#include "fetch/scheduler.h"

#define KIB ((guint64)1 << 10)
#define LATE G_MAXUINT16
#define MIDWAY (G_MAXUINT16 / 2)

/* It passes over 1 MiB in the time of a seek. */
static const DiskSpeed hard_disk = {0.010, 100 * MIB};

/* Each read is named by its path, which is one letter. */
static void assert_order(const ScheduleRules *rules, Read *reads, guint count, const char *expected)
{
    g_autoptr(GString) order = g_string_new(NULL);

    schedule_reads(rules, reads, count);
    for (guint i = 0; i < count; i++) {
        if (i > 0 && reads[i].phase != reads[i - 1].phase)
            g_string_append_c(order, ' ');
        g_string_append(order, reads[i].path);
    }
    assert_string_equal(order->str, expected);
}

static void each_order_sorts_by_its_own_key(void **state)
{
    static const struct {
        FetchOrder order;
        const char *expected;
    } cases[] = {
        {FETCH_ORDER_BLOCK, "cadb"},
        {FETCH_ORDER_INODE, "bdca"},
        {FETCH_ORDER_PATH, "abcd"},
        {FETCH_ORDER_NONE, "dbac"},
    };

    for (guint i = 0; i < G_N_ELEMENTS(cases); i++) {
        Read reads[] = {
            {0, "b", .inode = 1, .length = KIB, .position = 400 * MIB, .first_use = 2},
            {1, "c", .inode = 3, .length = KIB, .position = 100 * MIB, .first_use = 4},
            {2, "d", .inode = 2, .length = KIB, .position = 300 * MIB, .first_use = 1},
            {3, "a", .inode = 4, .length = KIB, .position = 200 * MIB, .first_use = 3},
        };
        ScheduleRules rules = {hard_disk, cases[i].order, 1};
        assert_order(&rules, reads, G_N_ELEMENTS(reads), cases[i].expected);
    }
}

static void the_reads_of_one_file_ascend(void **state)
{
    Read reads[] = {
        {0, "c", .offset = 8 * MIB, .length = KIB},
        {0, "a", .offset = 0, .length = KIB},
        {0, "b", .offset = 4 * MIB, .length = KIB},
    };

    assert_order(&(ScheduleRules){hard_disk, FETCH_ORDER_INODE, 1}, reads, 3, "abc");
}

static void what_is_used_first_is_read_in_an_earlier_sweep(void **state)
{
    Read reads[] = {
        {0, "a", .length = KIB, .position = 100 * MIB, .first_use = LATE},
        {1, "b", .length = KIB, .position = 200 * MIB, .first_use = MIDWAY},
        {2, "c", .length = KIB, .position = 300 * MIB, .first_use = 9},
        {3, "d", .length = KIB, .position = 400 * MIB, .first_use = LATE - 9},
        {4, "e", .length = KIB, .position = 500 * MIB, .first_use = 0},
    };

    assert_order(&(ScheduleRules){hard_disk, FETCH_ORDER_BLOCK, 3}, reads, 5, "ce b ad");
    assert_order(&(ScheduleRules){hard_disk, FETCH_ORDER_NONE, 3}, reads, 5, "ec b da");
    assert_order(&(ScheduleRules){hard_disk, FETCH_ORDER_BLOCK, 1}, reads, 5, "abcde");
}

static void a_late_read_goes_early_only_if_that_saves_a_seek(void **state)
{
    const DiskSpeed quick_seeks = {0.002, 100 * MIB};
    Read reads[] = {
        {0, "a", .length = KIB, .position = 10 * MIB, .first_use = LATE},
        {1, "b", .length = KIB, .position = 100 * MIB, .first_use = 0},
        {2, "c", .length = KIB, .position = 100 * MIB + 900 * KIB, .first_use = LATE},
        {3, "d", .length = KIB, .position = 103 * MIB, .first_use = LATE},
    };

    assert_order(&(ScheduleRules){hard_disk, FETCH_ORDER_BLOCK, 2}, reads, 4, "bc ad");
    assert_order(&(ScheduleRules){quick_seeks, FETCH_ORDER_BLOCK, 2}, reads, 4, "b acd");
}

static void the_estimate_counts_seeks_gaps_and_bytes(void **state)
{
    Read reads[] = {
        {0, "a", .length = 2 * MIB, .position = 0},
        {1, "b", .length = MIB, .position = 2 * MIB + 512 * KIB},
        {2, "c", .length = MIB, .position = 100 * MIB},
    };
    ScheduleRules rules = {hard_disk, FETCH_ORDER_BLOCK, 1};

    assert_float_equal(schedule_reads(&rules, reads, 3), 2 * 0.010 + 0.045, 1e-6);
    rules.order = FETCH_ORDER_PATH;
    assert_float_equal(schedule_reads(&rules, reads, 3), 3 * 0.010 + 0.040, 1e-6);
    assert_float_equal(schedule_reads(&rules, NULL, 0), 0, 1e-6);
}

static void a_batch_is_bounded_by_the_disks_time(void **state)
{
    const ScheduleRules rules = {hard_disk, FETCH_ORDER_BLOCK, 1};
    const ScheduleRules slow = {{0.010, MIB}, FETCH_ORDER_BLOCK, 1};
    Read scattered[10];
    Read adjacent[10];

    for (guint i = 0; i < 10; i++) {
        scattered[i] = (Read){.length = 100 * KIB, .position = 100 * MIB * i};
        adjacent[i] = (Read){.length = 100 * KIB, .position = 100 * KIB * i};
    }
    assert_int_equal(schedule_batch(&rules, scattered, 10, 0.035), 3);
    assert_int_equal(schedule_batch(&rules, adjacent, 10, 0.035), 10);
    assert_int_equal(schedule_batch(&slow, adjacent, 10, 0.035), 1);
}

static void speculation_takes_under_four_percent_of_a_disk_in_use(void **state)
{
    for (int batch_ms = 1; batch_ms <= 500; batch_ms *= 2) {
        double batch_s = batch_ms / 1000.0;
        assert_true(batch_s / (batch_s + schedule_rest_s(batch_s)) < 0.04);
    }
    assert_true(schedule_rest_s(60) < 15);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_order_sorts_by_its_own_key),
        cmocka_unit_test(the_reads_of_one_file_ascend),
        cmocka_unit_test(what_is_used_first_is_read_in_an_earlier_sweep),
        cmocka_unit_test(a_late_read_goes_early_only_if_that_saves_a_seek),
        cmocka_unit_test(the_estimate_counts_seeks_gaps_and_bytes),
        cmocka_unit_test(a_batch_is_bounded_by_the_disks_time),
        cmocka_unit_test(speculation_takes_under_four_percent_of_a_disk_in_use),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
