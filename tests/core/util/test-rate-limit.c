#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "util/rate-limit.h"

static void test_a_burst_is_allowed_and_then_the_rate(void **state)
{
    RateLimit limit = {0};
    int allowed = 0;

    for (; rate_limit_wait_s(&limit, 100, 54) == 0; allowed++)
        rate_limit_charge(&limit, 100, 6);
    assert_int_equal(allowed, 10);
    assert_true(rate_limit_wait_s(&limit, 100, 54) == 6);
    assert_true(rate_limit_wait_s(&limit, 104, 54) == 2);
    assert_true(rate_limit_wait_s(&limit, 106, 54) == 0);
}

static void test_idle_time_earns_no_larger_burst(void **state)
{
    RateLimit limit = {0};

    rate_limit_charge(&limit, 0, 6);
    rate_limit_charge(&limit, 1000, 60);
    assert_true(rate_limit_wait_s(&limit, 1000, 54) == 6);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_burst_is_allowed_and_then_the_rate),
        cmocka_unit_test(test_idle_time_earns_no_larger_burst),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
