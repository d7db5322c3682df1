/* Each test plants one pattern in synthetic launches, which counting alone could not find. */
#include "fakehost.h"

#include <string.h>

#define DAY_S (24 * HOUR_S)

static preload_app_id any_of(GRand *random, int apps)
{
    return (preload_app_id)g_rand_int_range(random, 1, apps + 1);
}

static void wait_about(Host *host, GRand *random, double mean_s)
{
    host_wait(host, CYCLE_S * ceil(-mean_s / CYCLE_S * log(1 - g_rand_double(random))));
}

/* Returns whether it was the favourite. */
static bool launch(Host *host, preload_app_id app)
{
    bool foreseen = host_favourite(host) == app;
    host_run(host, app, CYCLE_S);
    return foreseen;
}

static void the_last_two_launches_tell_the_next(void **state)
{
    g_autoptr(Host) host = host_new("blend");
    g_autoptr(GRand) random = g_rand_new_with_seed(1);
    int hits = 0;
    for (int round = 0; round < 300; round++) {
        preload_app_id first = any_of(random, 4);
        const preload_app_id apps[] = {first, 5, 5 + first};
        for (size_t i = 0; i < G_N_ELEMENTS(apps); i++) {
            wait_about(host, random, 300);
            hits += launch(host, apps[i]) && i == 2 && round >= 200;
        }
    }
    assert_in_range(hits, 95, 100);

    launch(host, 2);
    launch(host, 5);
    host_wait(host, 300);
    assert_non_null(strstr(host_explain(host, 7), "after the same two, ending with app5"));
}

static void the_time_of_day_tells_the_app(void **state)
{
    g_autoptr(Host) host = host_new("blend");
    g_autoptr(GRand) random = g_rand_new_with_seed(2);
    int hits = 0;
    for (int day = 0; day < 60; day++) {
        guint part = any_of(random, 3) - 1;
        host_wait(host, day * DAY_S + (4 + 8 * part) * HOUR_S +
                            g_rand_double_range(random, 0, HOUR_S) - host->time_s);
        hits += launch(host, 1 + part) && day >= 40;
    }
    assert_in_range(hits, 18, 20);
}

static void what_is_running_tells_the_app(void **state)
{
    g_autoptr(Host) host = host_new("blend");
    g_autoptr(GRand) random = g_rand_new_with_seed(3);
    int hits = 0;
    for (int round = 0; round < 300; round++) {
        preload_app_id project = any_of(random, 3);
        host_start(host, project);
        for (int i = 0; i < 4; i++) {
            wait_about(host, random, 100);
            launch(host, 10 + any_of(random, 8));
        }
        host_wait(host, HOUR_S);
        hits += launch(host, 3 + project) && round >= 250;
        host_stop(host, project);
    }
    assert_in_range(hits, 45, 50);
}

static void a_periodic_job_is_expected_when_it_is_due(void **state)
{
    g_autoptr(Host) host = host_new("blend");
    g_autoptr(GRand) random = g_rand_new_with_seed(4);
    const int period_cycles = 30, periods = 200;
    int hits = 0;
    for (int cycle = 0; cycle < periods * period_cycles; cycle++) {
        if (cycle % period_cycles == 0)
            hits += launch(host, 9) && cycle >= (periods - 50) * period_cycles;
        else if (g_rand_double(random) < 0.2)
            host_run(host, any_of(random, 3), CYCLE_S);
        else
            host_wait(host, CYCLE_S);
    }
    assert_in_range(hits, 45, 50);
}

static void what_follows_a_boot_is_expected_at_the_next(void **state)
{
    Host *host = host_new("blend");
    g_autoptr(GRand) random = g_rand_new_with_seed(5);
    for (int day = 1; day <= 6; day++) {
        host_wait(host, CYCLE_S);
        launch(host, 9);
        for (int i = 0; i < 20; i++) {
            host_wait(host, 700);
            launch(host, any_of(random, 4));
        }
        host_wait(host, CYCLE_S);
        assert_true(host_probability(host, 9) < 0.01);

        Host *rebooted = host_new("blend");
        rebooted->wall_offset_s += day * g_rand_double_range(random, HOUR_S, DAY_S);
        host_take_over(rebooted, host);
        host_free(host);
        host = rebooted;
    }
    host_wait(host, CYCLE_S);
    assert_int_equal(host_favourite(host), 9);
    assert_true(host_probability(host, 9) > 0.2);
    host_free(host);
}

static void probabilities_add_up_to_the_launches_that_happen(void **state)
{
    g_autoptr(Host) host = host_new("blend");
    g_autoptr(GRand) random = g_rand_new_with_seed(6);
    double expected[2] = {0}, launched[2] = {0};
    bool busy = false;
    for (int cycle = 0; cycle < 20000; cycle++) {
        for (preload_app_id app = 1; app <= 5; app++)
            expected[busy] += app == 1 ? host_probability(host, app) : host->probabilities[app];
        bool launches = g_rand_double(random) < (busy ? 0.6 : 0.02);
        launched[busy] += launches;
        if (launches)
            host_run(host, any_of(random, 5), 0);
        host_wait(host, CYCLE_S);
        busy = launches;
    }
    assert_within(expected[false], launched[false], launched[false] / 8);
    assert_within(expected[true], launched[true], launched[true] / 8);
}

static void it_keeps_up_with_counting_where_there_is_no_pattern(void **state)
{
    int hits[2] = {0};
    for (int blend = 0; blend < 2; blend++) {
        g_autoptr(Host) host = host_new(blend ? "blend" : "naive");
        g_autoptr(GRand) random = g_rand_new_with_seed(7);
        for (int i = 0; i < 3000; i++) {
            wait_about(host, random, 1800);
            hits[blend] += launch(host, (preload_app_id)pow(30, g_rand_double(random)));
        }
    }
    assert_true(hits[1] > hits[0] - 45);
}

static void a_storm_of_one_tool_does_not_bury_a_daily_app(void **state)
{
    g_autoptr(Host) host = host_new("blend");
    for (int day = 0; day < 30; day++) {
        launch(host, 1);
        host_wait(host, DAY_S - CYCLE_S);
    }
    for (int i = 0; i < 5000; i++) {
        host_start(host, 2);
        host_stop(host, 2);
    }
    host_wait(host, DAY_S);
    assert_int_equal(host_favourite(host), 1);
}

static void the_number_of_contexts_is_bounded(void **state)
{
    g_autoptr(Host) host = host_new("blend");
    g_autoptr(GRand) random = g_rand_new_with_seed(8);
    for (int i = 0; i < 5000; i++)
        host_run(host, any_of(random, 100), CYCLE_S);
    host_save(host);
    assert_in_range(host->records->len, 3000, 4096 + 200);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_last_two_launches_tell_the_next),
        cmocka_unit_test(the_time_of_day_tells_the_app),
        cmocka_unit_test(what_is_running_tells_the_app),
        cmocka_unit_test(a_periodic_job_is_expected_when_it_is_due),
        cmocka_unit_test(what_follows_a_boot_is_expected_at_the_next),
        cmocka_unit_test(probabilities_add_up_to_the_launches_that_happen),
        cmocka_unit_test(it_keeps_up_with_counting_where_there_is_no_pattern),
        cmocka_unit_test(a_storm_of_one_tool_does_not_bury_a_daily_app),
        cmocka_unit_test(the_number_of_contexts_is_bounded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
