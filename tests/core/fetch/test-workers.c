#include <stdatomic.h>
#include <unistd.h>

#include "fetch/workers.h"
#include "unit.h"

#define STEPS 1000
#define WIDTH 8

static void count_step(void *counts, guint index)
{
    ((int *)counts)[index]++;
}

static void each_step_runs_once(void **state)
{
    WorkerPool *pool = worker_pool_new("test", FALSE, NULL);
    int counts[STEPS] = {0};

    for (guint width = 1; width <= WIDTH; width++)
        worker_pool_for_each(pool, width, STEPS, count_step, counts);
    worker_pool_free(pool);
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
    WorkerPool *pool = worker_pool_new("test", FALSE, NULL);
    Meeting meeting = {0};

    worker_pool_for_each(pool, WIDTH, WIDTH, meet_the_others, &meeting);
    worker_pool_free(pool);
    assert_int_equal(meeting.met, WIDTH);
}

static void name_thread(void *id)
{
    *(atomic_int *)id = gettid();
}

/* Or none would ever be idle for long enough to be let go. */
static void light_work_does_not_go_round_all_the_workers(void **state)
{
    WorkerPool *pool = worker_pool_new("test", FALSE, NULL);
    g_autoptr(GHashTable) threads = g_hash_table_new(NULL, NULL);
    Meeting meeting = {0};

    worker_pool_for_each(pool, WIDTH, WIDTH, meet_the_others, &meeting);
    for (int i = 0; i < 2 * WIDTH; i++) {
        atomic_int id = 0;
        g_usleep(10000);
        worker_pool_run(pool, name_thread, &id);
        while (id == 0)
            g_usleep(1000);
        g_hash_table_add(threads, GINT_TO_POINTER(id));
    }
    worker_pool_free(pool);
    assert_in_range(g_hash_table_size(threads), 1, WIDTH - 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_step_runs_once),
        cmocka_unit_test(a_step_that_blocks_holds_up_no_other),
        cmocka_unit_test(light_work_does_not_go_round_all_the_workers),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
