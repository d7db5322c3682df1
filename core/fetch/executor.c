#include "fetch/executor.h"

#include <poll.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "fetch/steps.h"
#include "util/error.h"
#include "util/loop.h"

/* How many jobs of each priority may run on one disk, and how many may wait. Beyond that, the
 * oldest launch is no longer worth helping, and older speculation is out of date. */
static const struct {
    guint running, queued;
} slots[JOB_PRIORITY_COUNT] = {
    [JOB_URGENT] = {4, 64},
    [JOB_BACKGROUND] = {4, 64},
    [JOB_SPECULATIVE] = {1, 1},
};

#define WAIT_US G_TIME_SPAN_SECOND

/* It exists while its disk has any job. */
typedef struct {
    Executors *all;
    char *name;
    GQueue queued[JOB_PRIORITY_COUNT], running[JOB_PRIORITY_COUNT]; /* Job */
} Executor;

struct Executors {
    GHashTable *by_disk; /* name -> Executor */
    WorkerPool *urgent_workers, *background_workers;
    Users *users;
    guint pending;
    gboolean stopping;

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

    g_free(executor->name);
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
    if (job->mode.priority != JOB_URGENT)
        task->workers = executor->all->background_workers;
    worker_pool_run(task->workers, run_task, task);
}

static gboolean may_start(const Executor *executor, const Job *job)
{
    guint running = executor->running[job->mode.priority].length;

    if (job->mode.flags & JOB_AFTER_OTHERS)
        return running == 0 && executor->running[JOB_URGENT].length == 0;
    return running < slots[job->mode.priority].running;
}

/* Returns whether any job is running. */
static gboolean start_waiting_jobs(Executor *executor)
{
    gboolean is_busy = FALSE;

    for (int priority = 0; priority < JOB_PRIORITY_COUNT; priority++) {
        for (GList *link = executor->queued[priority].head, *next; link; link = next) {
            next = link->next;
            if (!may_start(executor, link->data))
                continue;
            g_queue_unlink(&executor->queued[priority], link);
            g_queue_push_tail_link(&executor->running[priority], link);
            start_job(executor, link->data);
        }
        is_busy |= executor->running[priority].length > 0;
    }
    return is_busy;
}

static void drop_job(Executors *all, Job *job)
{
    job->cancelled = TRUE;
    all->pending--;
    job_finish(job);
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
        g_queue_remove(&executor->running[task->job->mode.priority], task->job);
        if (!start_waiting_jobs(executor))
            g_hash_table_remove(all->by_disk, executor->name);
        all->pending--;
        job_finish(task->job);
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

gboolean executors_start(Executors *executors, GError **error)
{
    executors->wakeup = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (executors->wakeup < 0)
        return fail_errno(error, "cannot make an eventfd");
    executors->source = loop_watch_fd(executors->wakeup, collect_tasks, executors);
    executors->background_workers = worker_pool_new("preload-idle", FALSE, error);
    return executors->background_workers != NULL;
}

static Executor *find_or_add_executor(Executors *all, const char *name)
{
    Executor *executor = g_hash_table_lookup(all->by_disk, name);

    if (!executor) {
        executor = g_new0(Executor, 1);
        executor->all = all;
        executor->name = g_strdup(name);
        g_hash_table_insert(all->by_disk, executor->name, executor);
    }
    return executor;
}

/* Speculation and tasks can wait for a busy disk, and must not keep a later one from starting. */
static void supersede_running_jobs(Executor *executor, const Job *later)
{
    for (int priority = 0; priority < JOB_PRIORITY_COUNT; priority++) {
        for (const GList *link = executor->running[priority].head; link; link = link->next) {
            if (later->mode.kind == JOB_TASK || later->mode.priority == JOB_SPECULATIVE)
                ((Job *)link->data)->superseded = TRUE;
        }
    }
}

void executors_submit(Executors *executors, Job *job)
{
    executors->pending++;
    if (executors->stopping) {
        drop_job(executors, job);
        return;
    }

    Executor *executor = find_or_add_executor(executors, job->queue_name);
    JobPriority priority = job->mode.priority;
    GQueue *queue = &executor->queued[priority];

    supersede_running_jobs(executor, job);
    g_queue_push_tail(queue, job);
    start_waiting_jobs(executor);
    if (queue->length > slots[priority].queued)
        drop_job(executors, g_queue_pop_head(queue));
}

gboolean executors_have_room(const Executors *executors, const Job *job)
{
    const Executor *executor = g_hash_table_lookup(executors->by_disk, job->queue_name);
    JobPriority priority = job->mode.priority;

    return !executors->stopping &&
           (!executor || executor->queued[priority].length < slots[priority].queued);
}

/* The jobs of one priority on every disk, in an array that does not own them. */
static GPtrArray *list_jobs(const Executors *all, JobPriority priority, gboolean with_queued)
{
    GPtrArray *jobs = g_ptr_array_new();
    GHashTableIter iterator;
    Executor *executor = NULL;

    g_hash_table_iter_init(&iterator, all->by_disk);
    while (g_hash_table_iter_next(&iterator, NULL, (gpointer *)&executor)) {
        for (const GList *link = executor->running[priority].head; link; link = link->next)
            g_ptr_array_add(jobs, link->data);
        for (const GList *link = executor->queued[priority].head; with_queued && link;
             link = link->next)
            g_ptr_array_add(jobs, link->data);
    }
    return jobs;
}

GPtrArray *executors_running(const Executors *executors, JobPriority priority)
{
    return list_jobs(executors, priority, FALSE);
}

/* Those that are queued still run, since the accounts need their check. */
void executors_cancel(Executors *executors, JobPriority priority, preload_app_id launch_of)
{
    g_autoptr(GPtrArray) jobs = list_jobs(executors, priority, TRUE);

    for (guint i = 0; i < jobs->len; i++) {
        Job *job = jobs->pdata[i];
        if (launch_of == 0 || job->launch_of == launch_of)
            job->cancelled = TRUE;
    }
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
    for (int priority = 0; priority < JOB_PRIORITY_COUNT; priority++)
        executors_cancel(executors, (JobPriority)priority, 0);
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
