/* What stays held on a simulated computer, beside streams, working sets and growing programs. */
#include "scene.h"

#define FILM_BYTES (600 * MIB)

/* It holds 300 MiB. */
static Scene *scene_with_full_cache(void)
{
    Scene *scene = scene_new("hdd", TRUE);

    scene_learn_apps(scene, 12);
    assert_int_equal(scene_held_mib(scene), 300);
    return scene;
}

static void apps_stay_through_streams_and_are_not_read_again(void **state)
{
    g_autoptr(Scene) scene = scene_with_full_cache();
    guint fetched_mib = scene_fetched_mib(scene);

    for (guint film = 0; film < 4; film++)
        scene_read(scene, film, FILM_BYTES);
    assert_int_equal(scene_held_mib(scene), 300);
    assert_int_equal(scene_fetched_mib(scene), fetched_mib);
}

/* Whether or not the kernel itself takes it for a working set. */
static void a_job_gets_what_it_lacks_within_its_second_pass_and_the_rest_stays(void **state)
{
    static const struct {
        guint job_mib, read_again_mib, held_mib;
    } jobs[] = {{80, 0, 300}, {160, 83, 200}, {320, 233, 80}, {390, 309, 0}};

    for (guint i = 0; i < 2 * G_N_ELEMENTS(jobs); i++) {
        g_autoptr(Scene) scene = scene_with_full_cache();
        guint64 bytes = jobs[i / 2].job_mib * MIB;

        scene->computer->ram->activates_refaults = i % 2 == 1;
        assert_int_equal(scene_read(scene, 0, bytes), jobs[i / 2].job_mib);
        assert_int_equal(scene_read(scene, 0, bytes), jobs[i / 2].read_again_mib);
        assert_int_equal(scene_held_mib(scene), jobs[i / 2].held_mib);
        for (int pass = 0; pass < 10; pass++)
            assert_int_equal(scene_read(scene, 0, bytes), 0);
    }
}

static void the_apps_come_back_after_the_job(void **state)
{
    g_autoptr(Scene) scene = scene_with_full_cache();

    scene_read(scene, 0, 320 * MIB);
    scene_read(scene, 0, 320 * MIB);
    scene_delete(scene, 0);
    scene_wait(scene, 60);
    assert_int_equal(scene_held_mib(scene), 300);
}

static void a_film_that_is_played_again_gets_no_room(void **state)
{
    g_autoptr(Scene) scene = scene_with_full_cache();

    scene->shows_large_files = TRUE;
    for (int i = 0; i < 5; i++) {
        scene_read(scene, 0, FILM_BYTES);
        assert_int_equal(scene_held_mib(scene), 300);
        scene_wait(scene, 60);
    }
}

static void room_that_did_not_help_a_backup_is_taken_back_and_not_given_again(void **state)
{
    g_autoptr(Scene) scene = scene_with_full_cache();

    scene_read(scene, 0, FILM_BYTES);
    scene_wait(scene, 60);
    scene_read(scene, 0, FILM_BYTES);
    assert_int_equal(scene_held_mib(scene), 0);
    scene_wait(scene, 60);
    for (int i = 0; i < 50; i++) {
        assert_int_equal(scene_held_mib(scene), 300);
        scene_read(scene, 0, FILM_BYTES);
        scene_wait(scene, 300);
    }
}

static void a_job_still_gets_its_room_after_such_a_backup(void **state)
{
    g_autoptr(Scene) scene = scene_with_full_cache();
    guint passes = 0;

    scene->computer->ram->activates_refaults = FALSE;
    for (int i = 0; i < 2; i++) {
        scene_read(scene, 0, FILM_BYTES);
        scene_wait(scene, 60);
    }
    while (passes < 20 && scene_read(scene, 1, 320 * MIB) > 0)
        passes++;
    assert_int_equal(passes, 5);
}

static void a_growing_program_is_neither_swapped_out_nor_killed(void **state)
{
    for (int has_swap = 0; has_swap < 2; has_swap++) {
        g_autoptr(Scene) scene = scene_with_full_cache();
        const Ram *ram = scene->computer->ram;

        scene->computer->ram->has_swap = has_swap;
        scene_grow(scene, 340 * MIB, 1.5e9);
        scene_wait(scene, 1);
        assert_false(ram->has_run_out);
        assert_int_equal(ram->swapped_pages + ram->counters.swapped_in, 0);
        scene_grow(scene, 0, 0);
        scene_wait(scene, 60);
        assert_int_equal(scene_held_mib(scene), 300);
    }
}

static void forgetting_one_app_releases_no_other(void **state)
{
    g_autoptr(Scene) scene = scene_new("hdd", TRUE);

    scene_learn_apps(scene, 4);
    pipeline_forget_app(scene->pipeline, scene_app(scene, 0));
    assert_true(holding_settle(scene->policy->holding));
    assert_int_equal(holding_bytes(scene->policy->holding), 3 * SCENE_APP_BYTES);
}

static void a_trim_during_an_offer_releases_only_what_must_go(void **state)
{
    g_autoptr(Scene) scene = scene_new("hdd", TRUE);
    Holding *holding = scene->policy->holding;
    g_autoptr(Forecast) all = forecast_new();

    scene_learn_apps(scene, 4);
    scene_launch(scene, 4, 0);
    CATALOG_FOREACH_APP (scene->pipeline->catalog, app)
        forecast_raise_app(all, app->id, 1);
    g_autoptr(Plan) plan = prefetcher_plan(scene->policy->prefetcher, all, (JobMode){JOB_FETCH});
    holding_update(holding, plan);
    assert_true(holding_is_offering(holding));
    holding_trim(holding, 3 * SCENE_APP_BYTES, FALSE);
    scene_wait(scene, 0);
    assert_int_equal(scene_held_mib(scene), 120);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(apps_stay_through_streams_and_are_not_read_again),
        cmocka_unit_test(a_job_gets_what_it_lacks_within_its_second_pass_and_the_rest_stays),
        cmocka_unit_test(the_apps_come_back_after_the_job),
        cmocka_unit_test(a_film_that_is_played_again_gets_no_room),
        cmocka_unit_test(room_that_did_not_help_a_backup_is_taken_back_and_not_given_again),
        cmocka_unit_test(a_job_still_gets_its_room_after_such_a_backup),
        cmocka_unit_test(a_growing_program_is_neither_swapped_out_nor_killed),
        cmocka_unit_test(forgetting_one_app_releases_no_other),
        cmocka_unit_test(a_trim_during_an_offer_releases_only_what_must_go),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
