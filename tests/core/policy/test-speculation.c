/* What is fetched ahead on a simulated computer. */
#include "scene.h"

static void apps_are_fetched_after_a_boot_and_then_nothing_more_is_read(void **state)
{
    g_autoptr(Scene) scene = scene_new("hdd", TRUE);

    scene_learn_apps(scene, 4);
    scene_boot(scene);
    scene_wait(scene, 40);
    assert_int_equal(scene_fetched_mib(scene), 160);
    scene_wait(scene, 24 * 3600);
    assert_int_equal(scene_fetched_mib(scene), 160);
    assert_int_equal(scene_launch(scene, 0, 0), 0);
}

static void the_likeliest_apps_get_a_small_budget(void **state)
{
    g_autoptr(Scene) scene = scene_new("hdd", TRUE);

    scene->config->budget_bytes = 2 * SCENE_APP_BYTES;
    scene_learn_apps(scene, 5);
    for (int i = 0; i < 6; i++)
        scene_launch(scene, 1 + 2 * (i % 2), 0);
    scene_wait(scene, 3600);
    scene_boot(scene);
    scene_wait(scene, 40);
    for (guint app = 0; app < 5; app++)
        assert_int_equal(scene_cached_mib(scene, app), app % 2 == 1 ? 40 : 0);
}

static void a_job_that_nobody_waits_for_gets_only_the_room_that_is_left(void **state)
{
    static const guint kinds[] = {PRELOAD_EVENT_BACKGROUND, PRELOAD_EVENT_SERVICE};

    for (guint i = 0; i < G_N_ELEMENTS(kinds); i++) {
        g_autoptr(Scene) scene = scene_new("hdd", TRUE);

        scene->config->budget_bytes = SCENE_APP_BYTES + 10 * MIB;
        for (int run = 0; run < 2000; run++) {
            scene_launch(scene, run < 3 ? 0 : 1, run < 3 ? 0 : kinds[i]);
            scene_wait(scene, 5);
        }
        scene_boot(scene);
        scene_wait(scene, 40);
        assert_int_equal(scene_cached_mib(scene, 0), 40);
        assert_int_equal(scene_cached_mib(scene, 1), 10);
    }
}

static void an_app_that_has_just_been_used_outranks_a_likelier_one(void **state)
{
    g_autoptr(Scene) scene = scene_new("hdd", TRUE);

    scene->config->budget_bytes = SCENE_APP_BYTES;
    for (int i = 0; i < 200; i++)
        scene_launch(scene, i % 10, 0);
    scene_wait(scene, 3600);
    scene_launch(scene, 10, 0);
    scene_wait(scene, 20);
    scene_read(scene, 0, 600 * MIB);
    assert_int_equal(scene_launch(scene, 10, 0), 0);
}

static void what_cannot_be_held_is_not_fetched_under_a_stream_and_comes_back_after(void **state)
{
    g_autoptr(Scene) scene = scene_new("hdd", TRUE);

    scene->config->hold_bytes = 0;
    scene_learn_apps(scene, 4);
    /* It leaves the disk idle for most of the time. */
    for (guint part = 0; part < 300; part++) {
        scene_read(scene, part, 30 * MIB);
        scene_wait(scene, 1);
    }
    assert_int_equal(scene_fetched_mib(scene), 0);
    scene_wait(scene, 60);
    assert_int_equal(scene_fetched_mib(scene), 160);
}

static void a_plan_that_is_not_held_does_not_evict_itself_in_a_loop(void **state)
{
    g_autoptr(Scene) scene = scene_new("hdd", TRUE);

    scene->config->hold_bytes = 0;
    assert_true(config_set(scene->config, "model.memcached", "100", NULL));
    scene_learn_apps(scene, 12);
    for (int pass = 0; pass < 2; pass++)
        scene_read(scene, 0, 380 * MIB);
    scene_wait(scene, 900);

    guint fetched_mib = scene_fetched_mib(scene);
    assert_true(fetched_mib > 0);
    scene_wait(scene, 3600);
    assert_int_equal(scene_fetched_mib(scene), fetched_mib);
}

static void what_a_handover_loads_is_held_only_while_its_app_is_open(void **state)
{
    g_autoptr(Scene) scene = scene_new("hdd", TRUE);
    g_autoptr(Observation) handover = observation_new(scene->pipeline->catalog, DETAIL_READS);

    scene_learn_apps(scene, 1);
    observation_launch(handover)->kind = LAUNCH_HANDOVER;
    observation_add(handover, "/opt/link-opener", PRELOAD_USE_READ, 0, 10 * MIB, 0);
    pipeline_learn(scene->pipeline, scene_app(scene, 0), handover);
    for (int round = 0; round < 2; round++) {
        scene_wait(scene, 120);
        assert_int_equal(scene_held_mib(scene), 40);
        App *open = pipeline_start(scene->pipeline, scene_app(scene, 0)->name, 0, 0);
        scene_wait(scene, 120);
        assert_int_equal(scene_held_mib(scene), 50);
        pipeline_stop(scene->pipeline, open);
    }
}

static void nothing_is_fetched_or_held_while_it_is_paused(void **state)
{
    g_autoptr(Scene) scene = scene_new("hdd", TRUE);

    scene_learn_apps(scene, 4);
    scene_boot(scene);
    scene->policy->prefetcher->paused = TRUE;
    scene_wait(scene, 60);
    assert_int_equal(scene_launch(scene, 0, 0), 40);
    scene_wait(scene, 60);
    assert_int_equal(scene_fetched_mib(scene) + scene_held_mib(scene), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(apps_are_fetched_after_a_boot_and_then_nothing_more_is_read),
        cmocka_unit_test(the_likeliest_apps_get_a_small_budget),
        cmocka_unit_test(a_job_that_nobody_waits_for_gets_only_the_room_that_is_left),
        cmocka_unit_test(an_app_that_has_just_been_used_outranks_a_likelier_one),
        cmocka_unit_test(what_cannot_be_held_is_not_fetched_under_a_stream_and_comes_back_after),
        cmocka_unit_test(a_plan_that_is_not_held_does_not_evict_itself_in_a_loop),
        cmocka_unit_test(what_a_handover_loads_is_held_only_while_its_app_is_open),
        cmocka_unit_test(nothing_is_fetched_or_held_while_it_is_paused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
