/* The fetch at exec, and the ledger's accounts of each launch, on a simulated computer. */
#include "scene.h"

static const Ledger *ledger_of(const Scene *scene)
{
    return &scene->policy->prefetcher->ledger;
}

/* It knows two apps, and has just booted. */
static Scene *cold_scene(void)
{
    Scene *scene = scene_new("hdd", TRUE);

    scene_learn_apps(scene, 2);
    scene_boot(scene);
    return scene;
}

static void a_first_launch_is_missed_and_the_next_is_cached_anyway(void **state)
{
    g_autoptr(Scene) scene = scene_new("hdd", TRUE);

    scene_launch(scene, 0, 0);
    assert_int_equal(ledger_of(scene)->missed, 1);
    scene_launch(scene, 0, 0);
    assert_int_equal(ledger_of(scene)->cached, 1);
    assert_int_equal(scene_fetched_mib(scene), 0);
    assert_float_equal(savings_total(scene->policy->prefetcher->savings)->saved_s, 0, 0);
}

static void a_cold_app_is_fetched_as_it_starts(void **state)
{
    g_autoptr(Scene) scene = cold_scene();

    scene->config->budget_bytes = 0;
    scene_wait(scene, 0);
    assert_int_equal(scene_launch(scene, 0, 0), 40);
    assert_int_equal(ledger_of(scene)->helped, 1);
    assert_int_equal(ledger_of(scene)->at_launch_bytes, SCENE_APP_BYTES);
    assert_int_equal(ledger_of(scene)->waiting_bytes, 0);
}

static guint64 bytes_at_exec_beside_busy_cpus(const char *disk)
{
    g_autoptr(Scene) scene = scene_new(disk, TRUE);

    scene_learn_apps(scene, 2);
    scene_boot(scene);
    scene->config->budget_bytes = 0;
    scene_wait(scene, 0);
    scene->policy->prefetcher->pipeline->cpus_are_busy = TRUE;
    scene_launch(scene, 0, 0);
    return ledger_of(scene)->at_launch_bytes;
}

static void busy_cpus_are_taken_only_for_a_slow_disk(void **state)
{
    assert_int_equal(bytes_at_exec_beside_busy_cpus("hdd"), SCENE_APP_BYTES);
    assert_int_equal(bytes_at_exec_beside_busy_cpus("sd"), SCENE_APP_BYTES);
    assert_int_equal(bytes_at_exec_beside_busy_cpus("ssd"), 0);
}

static void what_was_fetched_ahead_waits_until_a_launch_uses_it(void **state)
{
    g_autoptr(Scene) scene = cold_scene();

    scene_wait(scene, 40);
    assert_int_equal(ledger_of(scene)->waiting_bytes, 2 * SCENE_APP_BYTES);
    scene_launch(scene, 0, 0);
    assert_int_equal(ledger_of(scene)->ready, 1);
    assert_int_equal(ledger_of(scene)->used_bytes, SCENE_APP_BYTES);
    assert_int_equal(ledger_of(scene)->waiting_bytes, SCENE_APP_BYTES);
    assert_int_equal(ledger_of(scene)->wasted_bytes, 0);
    /* 16 seeks for the file and two for its folder, and the transfer. */
    assert_float_equal(savings_total(scene->policy->prefetcher->savings)->saved_s,
                       18 * 0.008 + SCENE_APP_BYTES / 120e6, 1e-6);
}

static void what_is_evicted_unused_is_wasted(void **state)
{
    g_autoptr(Scene) scene = cold_scene();

    scene->config->hold_bytes = 0;
    scene_wait(scene, 30);
    scene_read(scene, 0, 600 * MIB);
    scene_launch(scene, 0, 0);
    assert_int_equal(ledger_of(scene)->wasted_bytes, SCENE_APP_BYTES);
    scene_wait(scene, 60);
    assert_int_equal(ledger_of(scene)->wasted_bytes, 2 * SCENE_APP_BYTES);
    assert_int_equal(ledger_of(scene)->used_bytes, 0);
    assert_float_equal(savings_total(scene->policy->prefetcher->savings)->misses[MISS_EVICTED], 1,
                       0);
}

static void a_launch_that_reads_its_files_again_does_not_make_it_give_way(void **state)
{
    g_autoptr(Scene) scene = scene_new("hdd", TRUE);

    scene_learn_apps(scene, 12);
    for (guint i = 0; i < 100; i++) {
        scene_launch(scene, i % 12, 0);
        scene_wait(scene, 1.5);
        assert_false(scene->policy->governor.is_giving_way);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_first_launch_is_missed_and_the_next_is_cached_anyway),
        cmocka_unit_test(a_cold_app_is_fetched_as_it_starts),
        cmocka_unit_test(busy_cpus_are_taken_only_for_a_slow_disk),
        cmocka_unit_test(what_was_fetched_ahead_waits_until_a_launch_uses_it),
        cmocka_unit_test(what_is_evicted_unused_is_wasted),
        cmocka_unit_test(a_launch_that_reads_its_files_again_does_not_make_it_give_way),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
