#include "fakehost.h"

static void only_an_exec_brings_a_forecast(void **state)
{
    g_autoptr(Host) host = host_new("onlaunch");
    host_start(host, 7);
    assert_close(host->probabilities[7], 0);
    host_send(host, (struct preload_event){.type = PRELOAD_EVENT_EXEC, .app = 7});
    assert_close(host->probabilities[7], 1);
    host_stop(host, 7);
    assert_close(host_probability(host, 7), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(only_an_exec_brings_a_forecast)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
