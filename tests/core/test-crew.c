#include <stdatomic.h>

#include "fetch/crew.h"
#include "unit.h"

#define STEPS 1000
#define WIDTH 8

static void count_step(void *counts, guint index)
{
    ((int *)counts)[index]++;
}

static void each_step_runs_once(void **state)
{
    Crew *crew = crew_new("test", FALSE, NULL);
    int counts[STEPS] = {0};

    for (guint width = 1; width <= WIDTH; width++)
        crew_for_each(crew, width, STEPS, count_step, counts);
    crew_free(crew);
    for (int i = 0; i < STEPS; i++)
        assert_int_equal(counts[i], WIDTH);
}

typedef struct {
    atomic_int arrived, met;
} Meeting;

static void meet_the_others(void *data, guint index)
{
    Meeting *meeting = data;

    meeting->arrived++;
    for (int i = 0; i < 20000 && meeting->arrived < WIDTH; i++)
        g_usleep(1000);
    meeting->met += meeting->arrived == WIDTH;
}

static void a_step_that_blocks_holds_up_no_other(void **state)
{
    Crew *crew = crew_new("test", FALSE, NULL);
    Meeting meeting = {0};

    crew_for_each(crew, WIDTH, WIDTH, meet_the_others, &meeting);
    crew_free(crew);
    assert_int_equal(meeting.met, WIDTH);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_step_runs_once),
        cmocka_unit_test(a_step_that_blocks_holds_up_no_other),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
