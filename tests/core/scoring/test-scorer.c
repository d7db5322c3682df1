#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <json-glib/json-glib.h>
#include <string.h>

#include "scoring/scores.h"

#define MIB (1 << 20)
#define ALICE 1000
#define BOB 1001

typedef struct {
    Loader *loader;
    Config *config;
    Pipeline *pipeline;
    Scorer *scorer;
} Fixture;

/* Runs naive under each of the labels, which are single letters. */
static void configure(Fixture *fixture, const char *labels)
{
    const Plugin *naive = loader_get(fixture->loader, "naive", PRELOAD_PREDICTOR, NULL);
    Config *config = config_new();

    assert_non_null(naive);
    for (; *labels; labels++)
        g_ptr_array_add(config->shadow, instance_config_new((char[]){*labels, '\0'}, naive));
    assert_true(pipeline_configure(fixture->pipeline, config, NULL));
    config_free(fixture->config);
    fixture->config = config;
}

static int set_up(void **state)
{
    Fixture *fixture = *state = g_new(Fixture, 1);

    fixture->loader = loader_new((char *[]){(char *)g_getenv("PRELOAD_PLUGIN_DIR"), NULL});
    fixture->config = config_new();
    fixture->pipeline = pipeline_new(fixture->config);
    fixture->scorer = scorer_new(fixture->pipeline);
    configure(fixture, "a");
    return 0;
}

static int tear_down(void **state)
{
    Fixture *fixture = *state;

    scorer_free(fixture->scorer);
    pipeline_free(fixture->pipeline);
    config_free(fixture->config);
    loader_free(fixture->loader);
    g_free(fixture);
    return 0;
}

static void cycle(const Fixture *fixture)
{
    fixture->pipeline->clock.model_s += fixture->config->cycle_s;
    pipeline_cycle(fixture->pipeline);
    pipeline_predict(fixture->pipeline);
    scorer_cycle(fixture->scorer, MIB);
}

static void learn(const Fixture *fixture, App *app, const char *path)
{
    g_autoptr(Observation) seen = observation_new(fixture->pipeline->catalog, DETAIL_READS);

    observation_add(seen, path, PRELOAD_USE_READ, 0, MIB, 0);
    pipeline_learn(fixture->pipeline, app, seen);
}

/* A launch that reads 1 MiB of its own program, and has a cycle to itself. */
static void launch(const Fixture *fixture, const char *name, uid_t uid)
{
    App *app = pipeline_start(fixture->pipeline, name, uid, 0);

    learn(fixture, app, name);
    pipeline_stop(fixture->pipeline, app);
    cycle(fixture);
}

static char *report(Scorer *scorer, uid_t viewer)
{
    GString *json = g_string_new(NULL);

    scorer_report(scorer, json, viewer);
    return g_string_free(json, FALSE);
}

static double figure(const Fixture *fixture, const char *path)
{
    g_autofree char *text = report(fixture->scorer, 0);
    g_autoptr(JsonNode) root = json_from_string(text, NULL);
    g_autoptr(JsonNode) found = json_path_query(path, root, NULL);

    assert_int_equal(json_array_get_length(json_node_get_array(found)), 1);
    return json_array_get_double_element(json_node_get_array(found), 0);
}

#define assert_figure(fixture, path, expected)                                                     \
    assert_float_equal(figure(fixture, path), expected, 1e-6)

static void what_was_already_running_is_no_launch(void **state)
{
    const Fixture *fixture = *state;

    pipeline_start(fixture->pipeline, "/x", ALICE, PRELOAD_EVENT_ALREADY_RUNNING);
    pipeline_start(fixture->pipeline, "/x", ALICE, 0);
    assert_figure(fixture, "$.launches", 0);
}

static void a_footprint_learned_cycles_later_meets_the_plan_of_its_own_cycle(void **state)
{
    Fixture *fixture = *state;

    fixture->config->window_s = 100;
    launch(fixture, "/x", ALICE);
    App *app = pipeline_start(fixture->pipeline, "/x", ALICE, 0);
    cycle(fixture);
    cycle(fixture);
    assert_figure(fixture, "$.predictors.a.memory.bytes_needed", MIB);
    learn(fixture, app, "/x");
    cycle(fixture);
    assert_figure(fixture, "$.predictors.a.memory.bytes_needed", 2 * MIB);
    assert_figure(fixture, "$.predictors.a.memory.hit_ratio", 0.5);
}

static void an_untraced_launch_is_taken_to_need_its_usual_footprint(void **state)
{
    const Fixture *fixture = *state;

    launch(fixture, "/x", ALICE);
    pipeline_start(fixture->pipeline, "/x", ALICE, 0);
    cycle(fixture);
    cycle(fixture);
    assert_figure(fixture, "$.predictors.a.memory.bytes_hit", MIB);
}

static void a_plan_does_not_profit_from_the_launch_that_it_is_judged_on(void **state)
{
    const Fixture *fixture = *state;

    pipeline_stop(fixture->pipeline, pipeline_start(fixture->pipeline, "/x", ALICE, 0));
    cycle(fixture);
    launch(fixture, "/x", ALICE);
    assert_figure(fixture, "$.predictors.a.memory.bytes_needed", MIB);
    assert_figure(fixture, "$.predictors.a.memory.bytes_hit", 0);
}

static void a_large_catalog_is_planned_for_in_only_some_cycles(void **state)
{
    const Fixture *fixture = *state;
    App *large = pipeline_start(fixture->pipeline, "/large", ALICE, PRELOAD_EVENT_ALREADY_RUNNING);
    g_autoptr(Observation) seen = observation_new(fixture->pipeline->catalog, DETAIL_READS);

    for (guint64 i = 0; i < 50000; i++)
        observation_add(seen, "/large", PRELOAD_USE_READ, 2 * i * PAGE_BYTES, 1, 0);
    pipeline_learn(fixture->pipeline, large, seen);
    pipeline_stop(fixture->pipeline, large);
    cycle(fixture);
    for (int i = 0; i < 9; i++)
        launch(fixture, "/x", ALICE);
    assert_figure(fixture, "$.predictors.a.launches", 9);
    assert_figure(fixture, "$.predictors.a.memory.bytes_needed", 3 * MIB);
}

static void scores_follow_their_labels_through_reloads(void **state)
{
    Fixture *fixture = *state;

    for (int i = 0; i < 25; i++)
        launch(fixture, "/x", ALICE);
    App *waiting = pipeline_start(fixture->pipeline, "/x", ALICE, 0);
    configure(fixture, "ba");
    pipeline_stop(fixture->pipeline, waiting);
    cycle(fixture);
    for (int i = 0; i < 24; i++)
        launch(fixture, "/x", ALICE);
    assert_figure(fixture, "$.predictors.a.launches", 50);
    assert_figure(fixture, "$.predictors.b.launches", 24);
    assert_figure(fixture, "$.pairs[0].launches", 20);
    configure(fixture, "b");
    assert_figure(fixture, "$.predictors.*.launches", 24);
}

static void a_long_history_is_joined_into_few_blocks_and_loses_nothing(void **state)
{
    Fixture *fixture = *state;

    configure(fixture, "ab");
    for (int i = 0; i < 3000; i++)
        launch(fixture, i % 3 ? "/x" : "/y", ALICE);
    assert_figure(fixture, "$.pairs[0].launches", 3000);
    assert_figure(fixture, "$.predictors.a.timeline[0].launches", 40);
    assert_figure(fixture, "$.predictors.a.timeline[74].hit_at.3", 1);
}

static void saved_scores_load_to_the_same_report(void **state)
{
    Fixture *fixture = *state;

    configure(fixture, "ab");
    for (int i = 0; i < 135; i++)
        launch(fixture, i % 3 ? "/x" : "/y", ALICE);
    g_autoptr(Section) section = scorer_save(fixture->scorer);
    g_autoptr(Scorer) restarted = scorer_new(fixture->pipeline);
    scorer_load(restarted, section);
    g_autofree char *before = report(fixture->scorer, 0);
    g_autofree char *after = report(restarted, 0);
    assert_string_equal(after, before);
}

static gboolean keep_by_chance(void *rand, const char *tag, const struct preload_value *values,
                               size_t count)
{
    return g_rand_boolean(rand);
}

static void scoring_goes_on_whichever_records_were_lost(void **state)
{
    Fixture *fixture = *state;
    g_autoptr(GRand) rand = g_rand_new_with_seed(9);

    configure(fixture, "ab");
    for (int round = 0; round < 30; round++) {
        double before = figure(fixture, "$.launches");
        for (int i = 0; i < 50; i++)
            launch(fixture, i % 3 ? "/x" : "/y", ALICE);
        assert_figure(fixture, "$.launches", before + 50);

        g_autoptr(Section) section = scorer_save(fixture->scorer);
        section_filter(section, keep_by_chance, rand);
        scorer_free(fixture->scorer);
        g_array_set_size(fixture->pipeline->observers, 0);
        fixture->scorer = scorer_new(fixture->pipeline);
        scorer_load(fixture->scorer, section);
    }
}

static void a_user_sees_only_their_own_apps(void **state)
{
    const Fixture *fixture = *state;

    launch(fixture, "/alices", ALICE);
    launch(fixture, "/bobs", BOB);
    g_autofree char *for_bob = report(fixture->scorer, BOB);
    g_autofree char *for_root = report(fixture->scorer, 0);
    assert_non_null(strstr(for_bob, "/bobs"));
    assert_null(strstr(for_bob, "/alices"));
    assert_non_null(strstr(for_root, "/alices"));
}

static void a_forgotten_app_leaves_nothing_to_the_next_with_its_ids(void **state)
{
    const Fixture *fixture = *state;

    launch(fixture, "/x", ALICE);
    launch(fixture, "/x", ALICE);
    pipeline_forget_app(fixture->pipeline, catalog_find_app(fixture->pipeline->catalog, "/x"));
    launch(fixture, "/y", ALICE);
    assert_figure(fixture, "$.apps[0].launches", 1);
    assert_figure(fixture, "$.apps[0].hit_at.a.5", 0);
    assert_figure(fixture, "$.baselines.none.memory.bytes_hit", MIB);
}

/* Of 100 users who each look after every tenth of 3,000 launches, how many ever see that text. A
 * hit or a miss lasts for five launches. */
static int count_users_who_see(Fixture *fixture, const char *text, double a_share, double b_share)
{
    g_autoptr(GRand) rand = g_rand_new_with_seed(7);
    g_autoptr(GString) json = g_string_new(NULL);
    const double shares[] = {a_share, b_share};
    int users = 0;

    for (int user = 0; user < 100; user++) {
        g_autoptr(Pipeline) pipeline = pipeline_new(fixture->config);
        g_autoptr(Scorer) scorer = scorer_new(pipeline);

        g_ptr_array_add(scorer->scores, score_new("a", ""));
        g_ptr_array_add(scorer->scores, score_new("b", ""));
        g_string_truncate(json, 0);
        for (int launches = 5; launches <= 3000 && !strstr(json->str, text); launches += 5) {
            guint block = scorer_place_in_history(scorer, launches, 5);
            for (guint i = 0; i < 2; i++) {
                double hits = 5 * (g_rand_double(rand) < shares[i]);
                tally_add(&score_at(scorer, i)->blocks[block], &(Tally){5, {hits, hits, hits}});
            }
            if (launches % 10 == 0)
                comparison_put_pairs(scorer, VERDICT_DEPTH, g_string_assign(json, "{"));
        }
        users += strstr(json->str, text) != NULL;
    }
    print_message("%d of 100 users saw %s\n", users, text);
    return users;
}

static void advice_holds_however_often_it_is_asked_for(void **state)
{
    assert_in_range(count_users_who_see(*state, "\"advised\": \"", 0.5, 0.5), 0, 5);
    /* The plain verdict would not do. */
    assert_in_range(count_users_who_see(*state, "\"better\": \"", 0.5, 0.5), 20, 100);
    assert_in_range(count_users_who_see(*state, "\"advised\": \"b", 0.5, 0.65), 90, 100);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(what_was_already_running_is_no_launch),
        TEST(a_footprint_learned_cycles_later_meets_the_plan_of_its_own_cycle),
        TEST(an_untraced_launch_is_taken_to_need_its_usual_footprint),
        TEST(a_plan_does_not_profit_from_the_launch_that_it_is_judged_on),
        TEST(a_large_catalog_is_planned_for_in_only_some_cycles),
        TEST(scores_follow_their_labels_through_reloads),
        TEST(a_long_history_is_joined_into_few_blocks_and_loses_nothing),
        TEST(saved_scores_load_to_the_same_report),
        TEST(scoring_goes_on_whichever_records_were_lost),
        TEST(advice_holds_however_often_it_is_asked_for),
        TEST(a_user_sees_only_their_own_apps),
        TEST(a_forgotten_app_leaves_nothing_to_the_next_with_its_ids),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
