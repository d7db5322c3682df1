/* What must hold for every predictor after any events. The fake host itself checks that each
 * probability is in [0, 1], and that each saved number is finite. */
#include "fakehost.h"

#define SEEDS 8
#define APPS 12
#define FILES 30
#define STEPS 600

static const char *const launch_specs[] = {
    "naive",
    "markov",
    "markov estimator=thesis",
    "markov sampling=event correlation=true chainapps=5",
    "markov model.halflife=0.001",
    "markov estimator=thesis model.halflife=0.001",
    "blend",
    "blend model.halflife=0.001",
};
static const char *const file_specs[] = {
    "epcm",
    "epcm partition=4 threshold=0",
    "epcm mode=pcm order=3 partition=8",
    "epcm mode=successor",
};

static guint32 skewed(GRand *random, guint32 count)
{
    return (guint32)pow(count + 1, g_rand_double(random));
}

static void take_random_step(Host *host, GRand *random)
{
    double choice = g_rand_double(random);
    preload_app_id app = skewed(random, APPS);
    struct preload_event use = {.type = PRELOAD_EVENT_USE,
                                .app = app,
                                .file = skewed(random, FILES),
                                .length = 4096,
                                .tree = skewed(random, 3)};
    if (choice < 0.005) {
        host_forget_app(host, app);
    } else if (choice < 0.01) {
        host_send(host,
                  (struct preload_event){.type = PRELOAD_EVENT_FORGET_FILE, .file = use.file});
    } else if (choice < 0.25) {
        /* From a millisecond to a day. */
        host_wait(host, pow(10, g_rand_double_range(random, -3, 5)));
    } else if (host->predictor->flags & PRELOAD_PREDICTOR_USES) {
        host_send(host, use);
    } else if (host->running[app]) {
        host_stop(host, app);
    } else {
        host_start(host, app);
    }
}

static Host *train(const char *spec, guint32 seed, bool with_questions)
{
    Host *host = host_new(spec);
    g_autoptr(GRand) random = g_rand_new_with_seed(seed);
    for (int step = 0; step < STEPS; step++) {
        take_random_step(host, random);
        if (with_questions) {
            host_probability(host, 1);
            host_explain(host, 1 + step % APPS);
        }
        if (with_questions && step % 50 == 0)
            host_save(host);
    }
    host_wait(host, CYCLE_S);
    return host;
}

static void assert_same_predictions(Host *host, Host *other)
{
    host_probability(host, 0);
    host_probability(other, 0);
    for (preload_app_id app = 1; app <= APPS; app++) {
        double expected = host->probabilities[app];
        assert_within(other->probabilities[app], expected, 1e-5 * expected + 1e-100);
    }

    if (!(host->predictor->flags & PRELOAD_PREDICTOR_USES))
        return;
    for (preload_file_id file = 1; file <= FILES; file++) {
        host_use(host, 99, file);
        host_use(other, 99, file);
        assert_int_equal(host->ranges->len, other->ranges->len);
        for (guint i = 0; i < host->ranges->len; i++) {
            const Range *a = &g_array_index(host->ranges, Range, i),
                        *b = &g_array_index(other->ranges, Range, i);
            assert_int_equal(a->file, b->file);
            assert_int_equal(a->length, b->length);
            assert_close(a->probability, b->probability);
        }
    }
}

static void for_each_case(void (*check)(const char *spec, guint32 seed))
{
    for (guint32 seed = 1; seed <= SEEDS; seed++) {
        for (size_t i = 0; i < G_N_ELEMENTS(launch_specs); i++)
            check(launch_specs[i], seed);
        for (size_t i = 0; i < G_N_ELEMENTS(file_specs); i++)
            check(file_specs[i], seed);
    }
}

static void check_round_trip(const char *spec, guint32 seed)
{
    g_autoptr(Host) host = train(spec, seed, false);
    g_autoptr(Host) loaded = host_new(spec);
    host_take_over(loaded, host);
    assert_same_predictions(host, loaded);
}

static void save_then_load_changes_no_prediction(void **state)
{
    for_each_case(check_round_trip);
}

static void check_questions(const char *spec, guint32 seed)
{
    g_autoptr(Host) host = train(spec, seed, false);
    g_autoptr(Host) questioned = train(spec, seed, true);
    assert_same_predictions(host, questioned);
}

static void predicting_explaining_and_saving_change_nothing_learned(void **state)
{
    for_each_case(check_questions);
}

static void damage(Record *record, GRand *random)
{
    const double numbers[] = {0, -1, 0.5, 3, 255, 1e-320, 1e-140, 1e30, -1e30, 1e308, 4294967295.0};
    struct preload_value *value = &record->values[g_rand_int_range(random, 0, (int)record->count)];
    double choice = g_rand_double(random);
    if (choice < 0.1)
        record->count = (size_t)(value - record->values) + 1;
    else if (choice < 0.2)
        *value = (struct preload_value){.type = PRELOAD_VALUE_TEXT, .text = "x"};
    else if (choice < 0.3 || value->id)
        *value = value->type == PRELOAD_VALUE_FILE ? VALUE_FILE(skewed(random, FILES))
                                                   : VALUE_APP(skewed(random, APPS));
    else
        *value = VALUE_NUMBER(numbers[g_rand_int_range(random, 0, G_N_ELEMENTS(numbers))]);
}

static void check_damage(const char *spec, guint32 seed)
{
    g_autoptr(Host) old = train(spec, seed, false);
    g_autoptr(Host) host = host_new(spec);
    g_autoptr(GRand) random = g_rand_new_with_seed(seed);
    host_save(old);
    for (guint i = 0; i < old->records->len; i++) {
        Record *record = old->records->pdata[g_rand_int_range(random, 0, (int)old->records->len)];
        while (g_rand_boolean(random))
            damage(record, random);
        host_load(host, record->tag, record->values, record->count);
    }
    for (int step = 0; step < STEPS / 3; step++) {
        take_random_step(host, random);
        host_probability(host, 1);
    }
    host_save(host);

    /* It still learns. */
    bool by_file = host->predictor->flags & PRELOAD_PREDICTOR_USES;
    host_run(host, APPS + 1, 60);
    for (preload_file_id i = 0; by_file && i < 3; i++)
        host_use(host, 99, FILES + 1 + i % 2);
    assert_true(by_file ? host->ranges->len > 0 : host_probability(host, APPS + 1) > 0);
}

static void any_record_may_be_missing_repeated_or_hostile(void **state)
{
    for_each_case(check_damage);
}

static void check_forgetting(const char *spec, guint32 seed)
{
    g_autoptr(Host) host = train(spec, seed, false);
    host_forget_app(host, 1);
    host_send(host, (struct preload_event){.type = PRELOAD_EVENT_FORGET_FILE, .file = 1});
    host_run(host, APPS + 1, 60);
    assert_close(host_probability(host, 1), 0);
    host_save(host);
    for (guint i = 0; i < host->records->len; i++) {
        const Record *record = host->records->pdata[i];
        for (size_t j = 0; j < record->count; j++)
            assert_int_not_equal(record->values[j].id, 1);
    }
}

static void forgetting_erases_every_mention(void **state)
{
    for_each_case(check_forgetting);
}

static void one_sighting_is_enough_to_be_ranked(void **state)
{
    for (size_t i = 0; i < G_N_ELEMENTS(launch_specs); i++) {
        g_autoptr(Host) launched = host_new(launch_specs[i]);
        host_run(launched, 1, 1);
        host_wait(launched, 1);
        assert_true(host_probability(launched, 1) > 1e-6);

        g_autoptr(Host) found = host_new(launch_specs[i]);
        host_find_running(found, 1);
        host_wait(found, 1);
        host_stop(found, 1);
        assert_true(host_probability(found, 1) > 1e-6);
    }
}

static void a_newcomer_ranks_the_catalog_by_its_starts(void **state)
{
    g_autoptr(Host) old = host_new("naive");
    for (int i = 0; i < 6; i++)
        host_run(old, i < 5 ? 2 : 1, 60);
    for (size_t i = 0; i < G_N_ELEMENTS(launch_specs); i++) {
        g_autoptr(Host) host = host_new(launch_specs[i]);
        host_take_over(host, old);
        assert_int_equal(host_favourite(host), 2);
        assert_true(host_probability(host, 1) > 1e-9);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(save_then_load_changes_no_prediction),
        cmocka_unit_test(predicting_explaining_and_saving_change_nothing_learned),
        cmocka_unit_test(any_record_may_be_missing_repeated_or_hostile),
        cmocka_unit_test(forgetting_erases_every_mention),
        cmocka_unit_test(one_sighting_is_enough_to_be_ranked),
        cmocka_unit_test(a_newcomer_ranks_the_catalog_by_its_starts),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
