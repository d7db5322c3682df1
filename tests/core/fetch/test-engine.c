/* The engine on real files, with no catalog, plan or plugin. */
#include <unistd.h>

#include "fetch/engine.h"
#include "fetch/outcome.h"
#include "unit.h"

#define BACKGROUND_JOBS 100

typedef struct {
    Config *config;
    Filesystems *filesystems;
    Executors *executors;
    char *path; /* this program, which is on a disk */
    Outcome outcome;
    atomic_bool may_end;
    gboolean has_ended;
} Fixture;

static int set_up(void **state)
{
    Fixture *fixture = g_new0(Fixture, 1);

    fixture->config = config_new();
    config_set(fixture->config, "system.mapprefix", "", NULL);
    config_expand_rules(fixture->config);
    fixture->filesystems = filesystems_new("/proc");
    fixture->executors = executors_new(NULL);
    fixture->path = g_file_read_link("/proc/self/exe", NULL);
    *state = fixture;
    return !executors_start(fixture->executors, NULL);
}

static int tear_down(void **state)
{
    Fixture *fixture = *state;

    fixture->may_end = TRUE;
    while (executors_pending(fixture->executors) > 0)
        g_main_context_iteration(NULL, TRUE);
    executors_free(fixture->executors);
    filesystems_free(fixture->filesystems);
    config_free(fixture->config);
    outcome_clear(&fixture->outcome);
    g_free(fixture->path);
    g_free(fixture);
    return 0;
}

static void collect(void *data, const Job *part, gboolean is_last)
{
    Fixture *fixture = data;

    outcome_add(&fixture->outcome, part);
    fixture->has_ended = is_last;
}

static Job *job_of_one_page(Fixture *fixture, JobMode mode)
{
    if (!filesystems_accept(fixture->filesystems, fixture->config, fixture->path))
        skip();

    Job *job = job_new(mode, NULL);
    job_add_file(job, fixture->path, NULL, geteuid(), UID_UNKNOWN);
    job_add_range(job, (JobRange){0, PAGE_BYTES});
    return job;
}

static void run(Fixture *fixture, Job *job)
{
    job->done = collect;
    job->data = fixture;
    engine_submit(fixture->executors, fixture->filesystems, fixture->config, job);
    while (!fixture->has_ended)
        g_main_context_iteration(NULL, TRUE);
}

static void it_takes_a_list_of_paths(void **state)
{
    Fixture *fixture = *state;
    Job *job = job_of_one_page(fixture, (JobMode){JOB_FETCH, JOB_URGENT, JOB_MAY_WAKE});
    g_autofree char *absent = g_strconcat(fixture->path, ".absent", NULL);

    for (const char *const *path = (const char *[]){"/proc/version", absent, NULL}; *path; path++) {
        job_add_file(job, *path, NULL, geteuid(), UID_UNKNOWN);
        job_add_range(job, (JobRange){0, PAGE_BYTES});
    }
    run(fixture, job);
    assert_int_equal(fixture->outcome.files, 1);
    assert_int_equal(fixture->outcome.wanted_bytes, PAGE_BYTES);
}

static void a_job_with_no_files_ends_at_once(void **state)
{
    run(*state, job_new((JobMode){JOB_FETCH}, NULL));
    assert_int_equal(((Fixture *)*state)->outcome.files, 0);
}

static void stall(Job *job, Users *users)
{
    const Fixture *fixture = job->task_data;

    while (!fixture->may_end)
        g_usleep(1000);
}

static Job *new_task(Fixture *fixture, JobPriority priority, void (*task)(Job *job, Users *users))
{
    Job *job = job_of_one_page(fixture, (JobMode){JOB_TASK, priority, JOB_MAY_WAKE});

    job->task = task;
    job->task_data = fixture;
    job->task_queue = "one queue";
    return job;
}

static void do_nothing(Job *job, Users *users)
{
}

/* Not even one that waits for the urgent jobs ahead of it, as a helper's does. */
static void background_work_that_is_stuck_holds_up_no_urgent_job(void **state)
{
    Fixture *fixture = *state;

    for (int i = 0; i < BACKGROUND_JOBS; i++)
        engine_submit(fixture->executors, fixture->filesystems, fixture->config,
                      new_task(fixture, JOB_BACKGROUND, stall));

    Job *urgent = new_task(fixture, JOB_URGENT, do_nothing);
    urgent->mode.flags |= JOB_AFTER_OTHERS;
    run(fixture, urgent);
    assert_false(fixture->outcome.cancelled);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(it_takes_a_list_of_paths),
        TEST(a_job_with_no_files_ends_at_once),
        TEST(background_work_that_is_stuck_holds_up_no_urgent_job),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
