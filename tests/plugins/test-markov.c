/* The expected values are worked out in the comments. With a half-life of an hour and whole hours
 * between events, every fading factor is a power of 1/2. */
#include "fakehost.h"

#include <string.h>

#include "fading.h"

enum {
    A = 1,
    B,
    C,
    D
};

static void fading_mean_follows_equation_3_10(void **state)
{
    Fading fading = fading_new(100);
    assert_close(fading_mean(&fading, 8, 16, 100), 12); /* 8/2 + 16/2 */
    assert_close(fading_mean(&fading, 8, 16, 200), 14); /* 8/4 + 16 * 3/4 */
    assert_close(fading_mean(&fading, 8, 16, 0), 8);
}

/* The chain is made in state 3 at hour 0. It moves to 0 at hour 1, to 1 at hour 3, to 0 at hour 4
 * and to 2 at hour 5. */
static void walk_through_the_states(Host *host)
{
    host_start(host, A);
    host_start(host, B);
    host_wait(host, HOUR_S);
    host_stop(host, A);
    host_stop(host, B);
    host_wait(host, 2 * HOUR_S);
    host_run(host, A, HOUR_S);
    host_wait(host, HOUR_S);
    host_start(host, B);
    host_wait(host, 0);
}

static void thesis_estimator_follows_algorithm_4_4(void **state)
{
    g_autoptr(Host) host = host_new("markov estimator=thesis model.halflife=1");
    walk_through_the_states(host);
    host_save(host);
    const struct preload_value *saved = host_record(host, "thesis", A)->values + 2;
    enum {
        TP = 1,
        TT = 4,
        ROW = 6
    };

    /* tt[0] = 7/8 * 2 h at hour 3, and 1/4 of that + 3/4 * 1 h at hour 5. */
    assert_close(saved[TT].number, 1.1875 * HOUR_S);
    /* tp[0][1] = 3/4 at hour 3, and is halved twice. tp[0][2] = 1/2. */
    assert_close(saved[TP].number, 3.0 / 16);
    assert_close(saved[TP + 1].number, 0.5);
    assert_close(saved[TP + 2].number, 0);
    /* tt[1] = 15/16 * 1 h. tp[1][0] = 1/2 at hour 4, and is halved. */
    assert_close(saved[ROW + TT].number, 0.9375 * HOUR_S);
    assert_close(saved[ROW + TP].number, 0.25);
    /* tt[3] = 1/2 * 1 h. tp[3][0] = 1/2 at hour 1, and fades for four hours. */
    assert_close(saved[3 * ROW + TT].number, 0.5 * HOUR_S);
    assert_close(saved[3 * ROW + TP].number, 1.0 / 32);
}

static void chains_predict_by_equations_4_11_and_4_12(void **state)
{
    g_autoptr(Host) host = host_new("markov estimator=thesis");
    /* State 0 of A and B: tt = 20 s, and tp = 0.5, 0.2, 0.1. Of A and C: 10 s, and 0.25, 0, 0. */
    host_load_text(host, "thesis a1 a2 0 0.5 0.2 0.1 20 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0");
    host_load_text(host, "thesis a1 a3 0 0.25 0 0 10 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0");
    /* (1 - 1/e) * 0.3 */
    assert_close(host_probability(host, B), 0.18963616764857);
    /* 1 - (1 - (1 - 1/e) * 0.6) * (1 - (1 - 1/e^2) * 0.25) */
    assert_within(host_probability(host, A), 1 - (1 - 0.3792723353) * (1 - 0.2161661792), 1e-9);
}

static void exposure_is_faded_exits_over_faded_time_with_the_current_stay(void **state)
{
    g_autoptr(Host) host = host_new("markov model.halflife=1");
    walk_through_the_states(host);
    host_wait(host, HOUR_S);
    host_stop(host, B);
    host_wait(host, HOUR_S);
    /* At hour 7, state 0 has held for hours 1-3, 4-5 and 6-7, which weigh
     * (1/16 - 1/64) + (1/4 - 1/8) + (1 - 1/2) = 43/64 of a mean life. It was left for A at a weight
     * of 1/16, and for B at 1/4. */
    double exit_chance = 1 - exp(-CYCLE_S * (5.0 / 16) / (43.0 / 64 * HOUR_S / M_LN2));
    assert_close(host_probability(host, A), exit_chance / 5);
    assert_close(host_probability(host, B), exit_chance * 4 / 5);
}

static void teach_that_b_follows_a(Host *host)
{
    for (int day = 0; day < 10; day++) {
        host_start(host, A);
        host_wait(host, 60);
        host_run(host, B, 600);
        host_stop(host, A);
        for (int i = 0; i < 3; i++) {
            host_wait(host, HOUR_S);
            host_run(host, C, 60);
        }
        host_wait(host, HOUR_S);
    }
}

static void a_running_app_raises_the_app_that_follows_it(void **state)
{
    g_autoptr(Host) host = host_new("markov");
    teach_that_b_follows_a(host);
    assert_int_equal(host_favourite(host), C);
    host_start(host, A);
    assert_int_equal(host_favourite(host), B);
    assert_non_null(strstr(host_explain(host, B), "while app1 is running"));
    assert_int_equal(host->named_app, A);
}

static void changing_the_estimator_keeps_what_was_learned(void **state)
{
    g_autoptr(Host) first = host_new("markov");
    g_autoptr(Host) second = host_new("markov estimator=thesis");
    g_autoptr(Host) third = host_new("markov");
    teach_that_b_follows_a(first);
    host_start(first, A);
    host_take_over(second, first);
    assert_int_equal(host_favourite(second), B);
    host_take_over(third, second);
    assert_int_equal(host_favourite(third), B);
}

static void exposure_is_calibrated_however_many_chains_there_are(void **state)
{
    g_autoptr(Host) host = host_new("markov");
    g_autoptr(GRand) random = g_rand_new_with_seed(1);
    const double chance = 0.02;
    for (int cycle = 0; cycle < 10000; cycle++) {
        for (preload_app_id app = 1; app <= 12; app++) {
            if (host->running[app] && g_rand_double(random) < 0.1)
                host_stop(host, app);
            else if (!host->running[app] && g_rand_double(random) < chance)
                host_start(host, app);
        }
        host_wait(host, CYCLE_S);
    }
    for (preload_app_id app = 1; app <= 12; app++) {
        if (!host->running[app])
            assert_within(host_probability(host, app), chance, chance / 4);
    }
}

static void correlation_weights_each_chain(void **state)
{
    /* Times of 400, 100, 100 and 400 s: (400 * 400 - 100 * 100) / (500 * 500) = 0.6. */
    const char *chain = "exposure a1 a2 400 5 5 0 100 0 0 0 100 0 0 0 400 0 0 0";
    g_autoptr(Host) plain = host_new("markov");
    g_autoptr(Host) weighted = host_new("markov correlation=true");
    host_load_text(plain, chain);
    host_load_text(weighted, chain);
    assert_close(host_probability(plain, A), 0.5 * (1 - exp(-0.5)));
    assert_close(host_probability(weighted, A), 0.3 * (1 - exp(-0.5)));
}

static void only_event_sampling_shows_chains_a_run_within_a_cycle(void **state)
{
    const char *specs[] = {"markov", "markov sampling=event"};
    for (int by_event = 0; by_event < 2; by_event++) {
        g_autoptr(Host) host = host_new(specs[by_event]);
        host_run(host, A, 60);
        host_run(host, B, 60);
        host_wait(host, 60);
        host_start(host, A);
        host->time_s += 1;
        host_stop(host, A);
        host_wait(host, 60);
        host_save(host);
        assert_within(host_record(host, "exposure", A)->values[3].number, by_event, 0.001);
    }
}

static void the_most_active_apps_keep_the_chains(void **state)
{
    g_autoptr(Host) host = host_new("markov chainapps=2");
    host_run(host, A, HOUR_S);
    for (int i = 0; i < 4; i++) {
        host_run(host, B, HOUR_S);
        host_run(host, C, HOUR_S);
    }
    for (int i = 0; i < 1000; i++)
        host_run(host, D, 0.1);
    host_wait(host, 60);

    host_save(host);
    assert_int_equal(host->records->len, 4 + 1);
    assert_int_equal(host_record(host, "exposure", C)->values[1].id, B);
    assert_true(host_probability(host, A) > 0 && host_probability(host, D) > 0);
}

static void history_of_preload_0_6_4_is_imported(void **state)
{
    /* In 10,000 s, state 0 lasted 900 s ten times, and led to A eight times and to B twice. */
    const char *specs[] = {"markov", "markov estimator=thesis"};
    for (size_t i = 0; i < G_N_ELEMENTS(specs); i++) {
        g_autoptr(Host) host = host_new(specs[i]);
        assert_int_equal(host_load_text(host, "legacy-app a2 200 10000"), PRELOAD_OK);
        assert_int_equal(host_load_text(host, "legacy-app a1 800 10000"), PRELOAD_OK);
        assert_int_equal(host_load_text(host, "legacy-chain a1 a2 0 900 100 100 0 "
                                              "10 8 2 0 8 8 0 0 2 0 2 0 0 0 0 0"),
                         PRELOAD_OK);
        host_wait(host, 0);
        assert_close(host_probability(host, A), 0.8 * (1 - exp(-20.0 / 900)));
        assert_close(host_probability(host, B), 0.2 * (1 - exp(-20.0 / 900)));
    }
}

static void the_model_of_a_thousand_apps_stays_under_3_mb(void **state)
{
    g_autoptr(Host) host = host_new("markov");
    for (preload_app_id app = 1; app <= 1000; app++)
        host_run(host, app, 60);
    /* 128 apps have 8,128 chains, each of four states with four counts. */
    assert_in_range(host->predictor->memory_bytes(host->self), sizeof(double) * 8128 * 16, 3000000);
}

static void explanations_give_times_in_a_unit_that_fits(void **state)
{
    g_autoptr(Host) host = host_new("markov");
    host_run(host, A, 1);
    host_wait(host, 30);
    assert_non_null(strstr(host_explain(host, A), "1.0 recent starts in 30.0 seconds"));
    host_wait(host, 270);
    assert_non_null(strstr(host_explain(host, A), "in 5.0 minutes"));
}

static void malformed_records_are_refused(void **state)
{
    g_autoptr(Host) host = host_new("markov");
    assert_int_equal(host_load_text(host, "app a1 1 1"), PRELOAD_FAILED);
    assert_int_equal(host_load_text(host, "app a1 -1 1 1 1"), PRELOAD_FAILED);
    assert_int_equal(host_load_text(host, "app f1 1 1 1 1"), PRELOAD_FAILED);
    assert_int_equal(host_load_text(host, "exposure a1 a1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1"),
                     PRELOAD_FAILED);
    assert_int_equal(host_load_text(host, "from-the-future 1"), PRELOAD_OK);
    assert_int_equal(host_favourite(host), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(fading_mean_follows_equation_3_10),
        cmocka_unit_test(thesis_estimator_follows_algorithm_4_4),
        cmocka_unit_test(chains_predict_by_equations_4_11_and_4_12),
        cmocka_unit_test(exposure_is_faded_exits_over_faded_time_with_the_current_stay),
        cmocka_unit_test(a_running_app_raises_the_app_that_follows_it),
        cmocka_unit_test(changing_the_estimator_keeps_what_was_learned),
        cmocka_unit_test(exposure_is_calibrated_however_many_chains_there_are),
        cmocka_unit_test(correlation_weights_each_chain),
        cmocka_unit_test(only_event_sampling_shows_chains_a_run_within_a_cycle),
        cmocka_unit_test(the_most_active_apps_keep_the_chains),
        cmocka_unit_test(history_of_preload_0_6_4_is_imported),
        cmocka_unit_test(the_model_of_a_thousand_apps_stays_under_3_mb),
        cmocka_unit_test(explanations_give_times_in_a_unit_that_fits),
        cmocka_unit_test(malformed_records_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
