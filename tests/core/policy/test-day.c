/* A synthetic day in tight memory, with exact results. A change of policy that moves them should
 * move them for the better. */
#include "scene.h"

#define LAUNCHES 400
#define APPS 12
#define LAUNCHES_PER_FILM 5
#define FILMS 3

typedef struct {
    guint missing_mib, read_mib, waited_s;
} Day;

/* Twelve hours, in which the same few films are played again and again, and a build runs twice. */
static Day play(gboolean has_daemon, gboolean sees_execs)
{
    g_autoptr(Scene) scene = scene_new("hdd", has_daemon);
    g_autoptr(GRand) rand = g_rand_new_with_seed(1);
    Day day = {0};

    scene->fetches_at_exec = sees_execs;
    for (guint i = 1; i <= LAUNCHES; i++) {
        double rank = g_rand_double(rand);
        day.missing_mib += scene_launch(scene, (guint)(APPS * rank * rank * rank), 0);
        scene_wait(scene, g_rand_int_range(rand, 5, 200));
        if (i % LAUNCHES_PER_FILM == 0)
            scene_read(scene, i / LAUNCHES_PER_FILM % FILMS, 600 * MIB);
        for (int pass = 0; i % (LAUNCHES / 2) == LAUNCHES / 4 + 2 && pass < 20; pass++)
            scene_read(scene, FILMS, 320 * MIB);
    }
    day.read_mib = (guint)(scene->computer->totals.read_bytes / MIB);
    day.waited_s = (guint)scene->computer->totals.waited_s;
    return day;
}

static void assert_day(Day day, Day expected)
{
    print_message("%u MiB missing, %u MiB read, %u s waited\n", day.missing_mib, day.read_mib,
                  day.waited_s);
    assert_memory_equal(&day, &expected, sizeof day);
}

static void with_no_daemon(void **state)
{
    assert_day(play(FALSE, FALSE), (Day){5440, 5440, 64});
}

static void with_the_daemon(void **state)
{
    assert_day(play(TRUE, TRUE), (Day){3313, 4755, 32});
}

static void with_a_daemon_that_fetches_only_ahead(void **state)
{
    assert_day(play(TRUE, FALSE), (Day){3314, 4762, 40});
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(with_no_daemon),
        cmocka_unit_test(with_the_daemon),
        cmocka_unit_test(with_a_daemon_that_fetches_only_ahead),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
