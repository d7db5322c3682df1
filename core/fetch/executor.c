#include "fetch/executor.h"

#include <poll.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "fetch/steps.h"
#include "util/error.h"
#include "util/loop.h"

/* These are for each disk, and leave out speculation. Beyond the queue's length, the oldest launch
 * is no longer worth helping. */
#define MAX_RUNNING_JOBS 4
#define MAX_QUEUED_JOBS 64
#define WAIT_US G_TIME_SPAN_SECOND

/* It exists while its disk has any job. */
typedef struct {
    Executors *all;
    char *disk_name;
    GQueue queued, running; /* Job */
    Job *speculation, *next_speculation;
} Executor;

struct Executors {
    GHashTable *by_disk; /* name -> Executor */
    WorkerPool *urgent_workers, *background_workers;
    Users *users;
    guint pending;
    gboolean stopping;
    void (*done)(void *data, const Job *job);
    void *data;

    pthread_mutex_t lock; /* for `finished` */
    GQueue finished;      /* Task */
    int wakeup;
    guint source;
};

/* What a worker is given. */
typedef struct {
    GList link; /* in Executors.finished */
    Executor *executor;
    WorkerPool *workers;
    Job *job;
} Task;

static void executor_free(gpointer data)
{
    Executor *executor = data;

    g_free(executor->disk_name);
    g_free(executor);
}

static void run_task(void *data)
{
    Task *task = data;
    Executors *all = task->executor->all;

    job_run(task->job, task->workers, all->users);
    pthread_mutex_lock(&all->lock);
    g_queue_push_tail_link(&all->finished, &task->link);
    pthread_mutex_unlock(&all->lock);
    eventfd_write(all->wakeup, 1);
}

static void start_job(Executor *executor, Job *job)
{
    Task *task = g_new(Task, 1);

    *task = (Task){{.data = task}, executor, executor->all->urgent_workers, job};
    if (job->flags & JOB_BACKGROUND)
        task->workers = executor->all->background_workers;
    worker_pool_run(task->workers, run_task, task);
}

static gboolean may_start(const Executor *executor, const Job *job)
{
    if (job->flags & JOB_AFTER_OTHERS)
        return executor->running.length == 0;
    return executor->running.length < MAX_RUNNING_JOBS;
}

static void start_waiting_jobs(Executor *executor)
{
    for (GList *link = executor->queued.head, *next; link; link = next) {
        next = link->next;
        if (!may_start(executor, link->data))
            continue;
        g_queue_unlink(&executor->queued, link);
        g_queue_push_tail_link(&executor->running, link);
        start_job(executor, link->data);
    }
    if (executor->next_speculation && !executor->speculation) {
        executor->speculation = g_steal_pointer(&executor->next_speculation);
        start_job(executor, executor->speculation);
    }
}

static void finish_job(Executors *all, Job *job)
{
    all->pending--;
    all->done(all->data, job);
    job_free(job);
}

static void drop_job(Executors *all, Job *job)
{
    if (!job)
        return;
    job->cancelled = TRUE;
    finish_job(all, job);
}

static gboolean collect_tasks(int fd, GIOCondition condition, gpointer data)
{
    Executors *all = data;
    eventfd_t count;

    eventfd_read(fd, &count);
    pthread_mutex_lock(&all->lock);
    GQueue finished = all->finished;
    g_queue_init(&all->finished);
    pthread_mutex_unlock(&all->lock);

    while (finished.head) {
        g_autofree Task *task = g_queue_pop_head_link(&finished)->data;
        Executor *executor = task->executor;
        if (executor->speculation == task->job)
            executor->speculation = NULL;
        else
            g_queue_remove(&executor->running, task->job);
        start_waiting_jobs(executor);
        if (!executor->speculation && executor->running.length == 0)
            g_hash_table_remove(all->by_disk, executor->disk_name);
        finish_job(all, task->job);
    }
    return G_SOURCE_CONTINUE;
}

Executors *executors_new(GError **error)
{
    WorkerPool *workers = worker_pool_new("preload-launch", TRUE, error);

    if (!workers)
        return NULL;
    Executors *all = g_new0(Executors, 1);
    all->urgent_workers = workers;
    all->users = users_new();
    all->by_disk = g_hash_table_new_full(g_str_hash, g_str_equal, NULL, executor_free);
    all->wakeup = -1;
    pthread_mutex_init(&all->lock, NULL);
    return all;
}

gboolean executors_start(Executors *executors, void (*done)(void *data, const Job *job), void *data,
                         GError **error)
{
    executors->done = done;
    executors->data = data;
    executors->wakeup = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (executors->wakeup < 0)
        return fail_errno(error, "cannot make an eventfd");
    executors->source = loop_watch_fd(executors->wakeup, collect_tasks, executors);
    executors->background_workers = worker_pool_new("preload-idle", FALSE, error);
    return executors->background_workers != NULL;
}

static Executor *find_or_add_executor(Executors *all, const char *disk_name)
{
    Executor *executor = g_hash_table_lookup(all->by_disk, disk_name);

    if (!executor) {
        executor = g_new0(Executor, 1);
        executor->all = all;
        executor->disk_name = g_strdup(disk_name);
        g_hash_table_insert(all->by_disk, executor->disk_name, executor);
    }
    return executor;
}

void executors_submit(Executors *executors, Job *job)
{
    executors->pending++;
    if (executors->stopping) {
        drop_job(executors, job);
        return;
    }

    Executor *executor = find_or_add_executor(executors, job->disk_name);
    Job *displaced = NULL;
    if (job->flags & JOB_SPECULATIVE) {
        displaced = executor->next_speculation;
        executor->next_speculation = job;
        if (executor->speculation)
            executor->speculation->superseded = TRUE;
    } else {
        /* A task that waits for a busy disk must not keep a later one from starting. */
        for (const GList *link = executor->running.head; job->task && link; link = link->next)
            ((Job *)link->data)->superseded = TRUE;
        g_queue_push_tail(&executor->queued, job);
        if (executor->queued.length > MAX_QUEUED_JOBS)
            displaced = g_queue_pop_head(&executor->queued);
    }
    start_waiting_jobs(executor);
    drop_job(executors, displaced);
}

gboolean executors_have_room(const Executors *executors, const char *disk_name)
{
    const Executor *executor = g_hash_table_lookup(executors->by_disk, disk_name);

    return !executors->stopping && (!executor || executor->queued.length < MAX_QUEUED_JOBS);
}

void executors_cancel_speculation(Executors *executors)
{
    /* A copy, because `done` may submit more. */
    g_autoptr(GList) each = g_hash_table_get_values(executors->by_disk);

    for (const GList *link = each; link; link = link->next) {
        Executor *executor = link->data;
        if (executor->speculation)
            executor->speculation->cancelled = TRUE;
        drop_job(executors, g_steal_pointer(&executor->next_speculation));
    }
}

GPtrArray *executors_speculations(const Executors *executors)
{
    GPtrArray *jobs = g_ptr_array_new();
    GHashTableIter iterator;
    Executor *executor = NULL;

    g_hash_table_iter_init(&iterator, executors->by_disk);
    while (g_hash_table_iter_next(&iterator, NULL, (gpointer *)&executor)) {
        if (executor->speculation)
            g_ptr_array_add(jobs, executor->speculation);
    }
    return jobs;
}

/* Cancels the jobs of one app's launch, or all if `app` is 0. Those that are queued still run,
 * since the accounts need their check. */
static void cancel_jobs(Executors *all, preload_app_id app)
{
    GHashTableIter iterator;
    Executor *executor = NULL;

    g_hash_table_iter_init(&iterator, all->by_disk);
    while (g_hash_table_iter_next(&iterator, NULL, (gpointer *)&executor)) {
        const GList *lists[] = {executor->queued.head, executor->running.head};
        for (guint i = 0; i < G_N_ELEMENTS(lists); i++) {
            for (const GList *link = lists[i]; link; link = link->next) {
                Job *job = link->data;
                if (app == 0 || job->launch_of == app)
                    job->cancelled = TRUE;
            }
        }
    }
}

void executors_cancel_launch(Executors *executors, preload_app_id app)
{
    cancel_jobs(executors, app);
}

guint executors_pending(const Executors *executors)
{
    return executors->pending;
}

gboolean executors_wait(Executors *executors)
{
    gint64 deadline_us = g_get_monotonic_time() + WAIT_US;
    struct pollfd wakeup = {.fd = executors->wakeup, .events = POLLIN};

    while (executors->pending > 0 && g_get_monotonic_time() < deadline_us) {
        if (poll(&wakeup, 1, 100) > 0)
            collect_tasks(executors->wakeup, G_IO_IN, executors);
    }
    return executors->pending == 0;
}

gboolean executors_stop(Executors *executors)
{
    executors->stopping = TRUE;
    executors_cancel_speculation(executors);
    cancel_jobs(executors, 0);
    return executors_wait(executors);
}

void executors_free(Executors *executors)
{
    g_clear_pointer(&executors->urgent_workers, worker_pool_free);
    g_clear_pointer(&executors->background_workers, worker_pool_free);
    if (executors->wakeup >= 0) {
        g_source_remove(executors->source);
        close(executors->wakeup);
    }
    pthread_mutex_destroy(&executors->lock);
    g_hash_table_unref(executors->by_disk);
    users_free(executors->users);
    g_free(executors);
}
