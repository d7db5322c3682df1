#include "fetch/workers.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "util/error.h"
#include "util/thread.h"

#define STACK_BYTES ((size_t)512 << 10)
/* The last worker stays longer, so that an exec need not wait for a thread to be made. */
#define IDLE_LIFE_S 30
#define MAX_WORKERS 512
/* From ioprio_set(2). */
#define IOPRIO_WHO_THREAD 1
#define IOPRIO_DEFAULT_LEVEL (2 << 13 | 4)

typedef struct Task {
    void (*run)(void *data);
    void *data;
    struct Task *next;
} Task;

struct WorkerPool {
    const char *name;
    gboolean urgent;
    pthread_t spawner;
    pthread_mutex_t lock;
    pthread_cond_t needs_spawner;
    GQueue sleepers; /* each one's condition, the latest first: the rest may then time out */
    Task *first, **last;
    guint tasks, workers, idle; /* a worker that is starting counts as idle */
    gboolean closing;
};

static void wake_one(WorkerPool *pool)
{
    GList *link = g_queue_pop_head_link(&pool->sleepers);

    if (link)
        pthread_cond_signal(g_steal_pointer(&link->data));
}

/* Returns FALSE if the worker has not been needed for long. */
static gboolean sleep_until_needed(WorkerPool *pool)
{
    pthread_condattr_t monotonic;
    pthread_cond_t needed;
    GList link = {.data = &needed};
    struct timespec deadline;
    int result = 0;

    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&needed, &monotonic);
    clock_gettime(CLOCK_MONOTONIC, &deadline);
    deadline.tv_sec += IDLE_LIFE_S;
    g_queue_push_head_link(&pool->sleepers, &link);
    while (link.data && (result != ETIMEDOUT || pool->workers == 1)) {
        if (pool->workers == 1)
            result = pthread_cond_wait(&needed, &pool->lock);
        else
            result = pthread_cond_timedwait(&needed, &pool->lock, &deadline);
    }
    if (link.data)
        g_queue_unlink(&pool->sleepers, &link);
    pthread_cond_destroy(&needed);
    return !link.data;
}

/* Returns with the lock held. NULL tells the worker to leave. */
static Task *await_task(WorkerPool *pool)
{
    while (!pool->first && !pool->closing && sleep_until_needed(pool))
        continue;

    Task *task = pool->first;
    pool->idle--;
    if (task) {
        pool->first = task->next;
        if (!pool->first)
            pool->last = &pool->first;
        pool->tasks--;
    }
    return task;
}

static void *work(void *data)
{
    WorkerPool *pool = data;

    pthread_mutex_lock(&pool->lock);
    for (Task *task; (task = await_task(pool)); pool->idle++) {
        pthread_mutex_unlock(&pool->lock);
        task->run(task->data);
        g_free(task);
        pthread_mutex_lock(&pool->lock);
    }
    pool->workers--;
    pthread_cond_signal(&pool->needs_spawner);
    pthread_mutex_unlock(&pool->lock);
    return NULL;
}

static int start_thread(pthread_t *thread, void *(*body)(void *), WorkerPool *pool)
{
    pthread_attr_t attributes;

    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    int result = pthread_create(thread, &attributes, body, pool);
    pthread_attr_destroy(&attributes);
    return result;
}

static void add_worker(WorkerPool *pool)
{
    pthread_t thread;

    pool->workers++;
    pool->idle++;
    pthread_mutex_unlock(&pool->lock);
    gboolean started = start_thread(&thread, work, pool) == 0;
    if (started)
        pthread_detach(thread);
    else
        g_usleep(G_USEC_PER_SEC / 10);
    pthread_mutex_lock(&pool->lock);
    pool->workers -= !started;
    pool->idle -= !started;
}

static void *spawn_workers(void *data)
{
    WorkerPool *pool = data;

    prctl(PR_SET_NAME, pool->name);
    /* A page stays locked until it has been read, so a program that needs it waits at the priority
     * of whoever requested it. mq-deadline withholds the idle class for up to ten seconds. */
    syscall(SYS_ioprio_set, IOPRIO_WHO_THREAD, 0, IOPRIO_DEFAULT_LEVEL);
    if (pool->urgent)
        thread_prefer_latency();
    pthread_mutex_lock(&pool->lock);
    while (!pool->closing || pool->workers > 0 || pool->tasks > 0) {
        if ((pool->tasks > pool->idle && pool->workers < MAX_WORKERS) || pool->workers == 0)
            add_worker(pool);
        else
            pthread_cond_wait(&pool->needs_spawner, &pool->lock);
    }
    pthread_mutex_unlock(&pool->lock);
    return NULL;
}

WorkerPool *worker_pool_new(const char *name, gboolean urgent, GError **error)
{
    WorkerPool *pool = g_new0(WorkerPool, 1);

    pool->name = name;
    pool->urgent = urgent;
    pool->last = &pool->first;
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->needs_spawner, NULL);
    errno = start_thread(&pool->spawner, spawn_workers, pool);
    if (errno == 0)
        return pool;
    fail_errno(error, "cannot start a thread");
    g_free(pool);
    return NULL;
}

void worker_pool_free(WorkerPool *pool)
{
    pthread_mutex_lock(&pool->lock);
    pool->closing = TRUE;
    while (pool->sleepers.head)
        wake_one(pool);
    pthread_cond_signal(&pool->needs_spawner);
    pthread_mutex_unlock(&pool->lock);
    pthread_join(pool->spawner, NULL);
    pthread_cond_destroy(&pool->needs_spawner);
    pthread_mutex_destroy(&pool->lock);
    g_free(pool);
}

void worker_pool_run(WorkerPool *pool, void (*task)(void *data), void *data)
{
    Task *queued = g_new(Task, 1);

    *queued = (Task){task, data, NULL};
    pthread_mutex_lock(&pool->lock);
    *pool->last = queued;
    pool->last = &queued->next;
    if (++pool->tasks > pool->idle)
        pthread_cond_signal(&pool->needs_spawner);
    wake_one(pool);
    pthread_mutex_unlock(&pool->lock);
}

/* A helper may start after the caller has returned, so the last one out frees this. */
typedef struct {
    WorkerPool *pool;
    void (*step)(void *data, guint index);
    void *data;
    guint count;
    atomic_uint next;
    pthread_mutex_t lock;
    pthread_cond_t finished;
    guint done, holders, helpers_left;
} Loop;

static void help(void *loop);

/* Each thread calls for two more while steps are left, so that quick work takes few threads. */
static void call_helpers(Loop *loop)
{
    pthread_mutex_lock(&loop->lock);
    guint wanted = loop->next < loop->count ? MIN(loop->helpers_left, 2) : 0;
    loop->helpers_left -= wanted;
    loop->holders += wanted;
    pthread_mutex_unlock(&loop->lock);
    while (wanted-- > 0)
        worker_pool_run(loop->pool, help, loop);
}

static void take_steps(Loop *loop, gboolean wait_for_others)
{
    guint taken = 0;

    call_helpers(loop);
    for (guint index; (index = atomic_fetch_add(&loop->next, 1)) < loop->count; taken++)
        loop->step(loop->data, index);

    pthread_mutex_lock(&loop->lock);
    loop->done += taken;
    if (loop->done == loop->count)
        pthread_cond_signal(&loop->finished);
    while (wait_for_others && loop->done < loop->count)
        pthread_cond_wait(&loop->finished, &loop->lock);
    gboolean last = --loop->holders == 0;
    pthread_mutex_unlock(&loop->lock);
    if (last) {
        pthread_cond_destroy(&loop->finished);
        pthread_mutex_destroy(&loop->lock);
        g_free(loop);
    }
}

static void help(void *loop)
{
    take_steps(loop, FALSE);
}

void worker_pool_for_each(WorkerPool *pool, guint width, guint count,
                          void (*step)(void *data, guint index), void *data)
{
    Loop *loop = g_new0(Loop, 1);

    loop->pool = pool;
    loop->step = step;
    loop->data = data;
    loop->count = count;
    loop->holders = 1;
    loop->helpers_left = MAX(MIN(width, count), 1) - 1;
    pthread_mutex_init(&loop->lock, NULL);
    pthread_cond_init(&loop->finished, NULL);
    take_steps(loop, TRUE);
}
