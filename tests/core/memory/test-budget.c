#include "memory/budget.h"
#include "unit.h"

#define NO_LIMITS .limit_bytes = G_MAXINT64, .lasting_bytes = G_MAXINT64

static Memory memory(guint64 total_mib, guint64 free_mib, guint64 cached_mib, guint64 available_mib)
{
    return (Memory){total_mib * MIB, free_mib * MIB, cached_mib * MIB, available_mib * MIB};
}

static Budget by_default(BudgetInput input)
{
    g_autoptr(Config) config = config_new();

    input.limit_bytes = input.lasting_bytes = G_MAXINT64;
    return budget_compute(config, &input);
}

/* max(0, -10% of 8000 + 3000) + 30% of 2000 = 2800. */
static void follows_equation_5_1(void **state)
{
    Budget budget = by_default((BudgetInput){.machine = memory(8000, 3000, 2000, 5000)});

    assert_int_equal(budget.bytes, 2800 * MIB);
    assert_string_equal(budget.limited_by, "formula");
}

/* max(0, -800 + 160) + 30% of 4800 = 1440. */
static void a_full_cache_leaves_a_budget(void **state)
{
    assert_int_equal(by_default((BudgetInput){.machine = memory(8000, 160, 4800, 4900)}).bytes,
                     1440 * MIB);
}

static void other_percentages_apply(void **state)
{
    g_autoptr(Config) config = config_new();
    BudgetInput input = {.machine = memory(8000, 3000, 2000, 5000), NO_LIMITS};

    config->memtotal_percent = 5;
    config->memfree_percent = 50;
    config->memcached_percent = -20;
    assert_int_equal(budget_compute(config, &input).bytes, (400 + 1500 - 400) * MIB);
    config->memcached_percent = -100;
    assert_int_equal(budget_compute(config, &input).bytes, 0);
}

static void our_own_cache_does_not_feed_it(void **state)
{
    g_autoptr(Config) config = config_new();
    BudgetInput input = {memory(8000, 160, 4800, 4900), .own_bytes = 800 * MIB, NO_LIMITS};

    config->formula = FORMULA_THESIS;
    assert_int_equal(budget_compute(config, &input).bytes, 1200 * MIB);
}

/* -800 + (160 + 3000 left by a stream + 800 held) + 30% of the other 1000 = 3460. */
static void cache_that_is_not_in_use_is_room_unless_a_percentage_is_set(void **state)
{
    g_autoptr(Config) config = config_new();
    BudgetInput input = {memory(8000, 160, 4800, 4900), NO_LIMITS, .held_bytes = 800 * MIB};

    input.machine.inactive_bytes = 3000 * MIB;
    assert_int_equal(budget_compute(config, &input).bytes, 3460 * MIB);
    assert_true(config_set(config, "model.memcached", "30", NULL));
    assert_int_equal(budget_compute(config, &input).bytes, 1440 * MIB);
    assert_true(config_set(config, "model.formula", "room", NULL));
    assert_int_equal(budget_compute(config, &input).bytes, 3460 * MIB);
}

static void sizes_and_the_governors_limit_cap_the_plan_and_what_is_held(void **state)
{
    g_autoptr(Config) config = config_new();
    BudgetInput input = {memory(8000, 3000, 2000, 5000), NO_LIMITS};

    assert_true(config_set(config, "model.budget", "1G", NULL));
    assert_true(config_set(config, "model.hold", "768M", NULL));
    Budget budget = budget_compute(config, &input);
    assert_int_equal(budget.bytes, 1024 * MIB);
    assert_int_equal(budget.hold_bytes, 768 * MIB);
    assert_float_equal(budget.backoff, 1, 0);

    input.limit_bytes = 512 * MIB;
    budget = budget_compute(config, &input);
    assert_int_equal(budget.bytes, 512 * MIB);
    assert_int_equal(budget.hold_bytes, 512 * MIB);
    assert_float_equal(budget.backoff, 0.5, 0);
    assert_string_equal(budget.limited_by, "backoff");
}

static void available_memory_caps_it(void **state)
{
    Budget budget = by_default((BudgetInput){.machine = memory(8000, 160, 4800, 400)});

    assert_int_equal(budget.bytes, 300 * MIB);
    assert_string_equal(budget.limited_by, "available");
}

/* -10% of 200 + 100 + 30% of 50 = 95. */
static void a_cgroup_caps_it(void **state)
{
    Budget budget = by_default((BudgetInput){.machine = memory(8000, 3000, 2000, 5000),
                                             .cgroup = memory(200, 100, 50, 140)});

    assert_int_equal(budget.bytes, 95 * MIB);
    assert_int_equal(budget.launch_bytes, 105 * MIB);
    assert_string_equal(budget.limited_by, "cgroup");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(follows_equation_5_1),
        cmocka_unit_test(a_full_cache_leaves_a_budget),
        cmocka_unit_test(other_percentages_apply),
        cmocka_unit_test(our_own_cache_does_not_feed_it),
        cmocka_unit_test(cache_that_is_not_in_use_is_room_unless_a_percentage_is_set),
        cmocka_unit_test(sizes_and_the_governors_limit_cap_the_plan_and_what_is_held),
        cmocka_unit_test(available_memory_caps_it),
        cmocka_unit_test(a_cgroup_caps_it),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
