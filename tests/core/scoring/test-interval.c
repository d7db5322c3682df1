#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <math.h>

#include "scoring/interval.h"

#define BLOCK_LAUNCHES 10
#define TRIALS 400

/* Two equally good predictors, whose luck lasts for `streak` launches. */
static int count_false_verdicts(guint count, int streak)
{
    g_autoptr(GRand) rand = g_rand_new_with_seed(5);
    g_autofree Sample *blocks = g_new(Sample, count);
    int wrong = 0;

    for (int trial = 0; trial < TRIALS; trial++) {
        for (guint i = 0; i < count; i++) {
            blocks[i] = (Sample){.count = BLOCK_LAUNCHES};
            for (int j = 0; j < BLOCK_LAUNCHES; j += streak)
                blocks[i].sum += streak * g_rand_int_range(rand, -1, 2);
        }
        Interval interval = interval_of_mean(blocks, count, 0);
        wrong += interval.low > 0 || interval.high < 0;
    }
    return wrong;
}

/* 5% of the trials is 20, with a standard deviation of 4.4. */
static void equals_are_told_apart_about_once_in_twenty(void **state)
{
    assert_in_range(count_false_verdicts(3, 1), 7, 33);
    assert_in_range(count_false_verdicts(10, 1), 7, 33);
    assert_in_range(count_false_verdicts(40, 1), 7, 33);
}

static void streaks_do_not_make_it_overconfident(void **state)
{
    assert_in_range(count_false_verdicts(40, 5), 7, 33);
}

static void few_blocks_give_a_mean_but_no_interval(void **state)
{
    const Sample blocks[] = {{10, 5}, {30, 5}};
    Interval interval = interval_of_mean(blocks, G_N_ELEMENTS(blocks), 10);

    assert_true(interval.mean == 0.25);
    assert_true(isnan(interval.low) && isnan(interval.high));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(equals_are_told_apart_about_once_in_twenty),
        cmocka_unit_test(streaks_do_not_make_it_overconfident),
        cmocka_unit_test(few_blocks_give_a_mean_but_no_interval),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
