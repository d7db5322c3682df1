#include "fakehost.h"

static void probability_goes_by_the_share_of_starts(void **state)
{
    g_autoptr(Host) host = host_new("naive");
    for (int i = 0; i < 3; i++)
        host_run(host, 1, 60);
    host_run(host, 2, 60);
    assert_close(host_probability(host, 1), 3 * host_probability(host, 2));
    assert_string_equal(host_explain(host, 1), "3 of all 4 starts\n");

    host_forget_app(host, 1);
    assert_close(host_probability(host, 1), 0);
    assert_true(host_probability(host, 2) > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(probability_goes_by_the_share_of_starts)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
