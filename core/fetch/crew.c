#include "fetch/crew.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "util/error.h"

#define STACK_BYTES ((size_t)512 << 10)
/* Longer than a default cycle, so that its worker is kept. */
#define IDLE_LIFE_S 30
#define MAX_WORKERS 512
/* From ioprio_set(2). */
#define IOPRIO_WHO_THREAD 1
#define IOPRIO_IDLE (3 << 13)

typedef struct Task {
    void (*run)(void *data);
    void *data;
    struct Task *next;
} Task;

struct Crew {
    const char *name;
    gboolean idle_io;
    pthread_t keeper;
    pthread_mutex_t lock;
    pthread_cond_t work, staffing;
    Task *first, **last;
    guint tasks, workers, idle; /* a worker that is starting counts as idle */
    gboolean closing;
};

/* Returns with the lock held. NULL tells the worker to leave. */
static Task *await_task(Crew *crew)
{
    struct timespec deadline;

    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += IDLE_LIFE_S;
    while (!crew->first && !crew->closing &&
           pthread_cond_timedwait(&crew->work, &crew->lock, &deadline) != ETIMEDOUT)
        continue;

    Task *task = crew->first;
    crew->idle--;
    if (task) {
        crew->first = task->next;
        crew->last = crew->first ? crew->last : &crew->first;
        crew->tasks--;
    }
    return task;
}

static void *work(void *data)
{
    Crew *crew = data;

    pthread_mutex_lock(&crew->lock);
    for (Task *task; (task = await_task(crew)); crew->idle++) {
        pthread_mutex_unlock(&crew->lock);
        task->run(task->data);
        g_free(task);
        pthread_mutex_lock(&crew->lock);
    }
    crew->workers--;
    pthread_cond_signal(&crew->staffing);
    pthread_mutex_unlock(&crew->lock);
    return NULL;
}

static int start_thread(pthread_t *thread, void *(*body)(void *), Crew *crew)
{
    pthread_attr_t attributes;

    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    int result = pthread_create(thread, &attributes, body, crew);
    pthread_attr_destroy(&attributes);
    return result;
}

static void hire(Crew *crew)
{
    pthread_t thread;

    crew->workers++;
    crew->idle++;
    pthread_mutex_unlock(&crew->lock);
    gboolean hired = start_thread(&thread, work, crew) == 0;
    if (hired)
        pthread_detach(thread);
    else
        g_usleep(G_USEC_PER_SEC / 10);
    pthread_mutex_lock(&crew->lock);
    crew->workers -= !hired;
    crew->idle -= !hired;
}

static void *keep(void *data)
{
    Crew *crew = data;

    prctl(PR_SET_NAME, crew->name);
    if (crew->idle_io)
        syscall(SYS_ioprio_set, IOPRIO_WHO_THREAD, 0, IOPRIO_IDLE);
    pthread_mutex_lock(&crew->lock);
    while (!crew->closing || crew->workers > 0 || crew->tasks > 0) {
        if (crew->tasks > crew->idle && crew->workers < MAX_WORKERS)
            hire(crew);
        else
            pthread_cond_wait(&crew->staffing, &crew->lock);
    }
    pthread_mutex_unlock(&crew->lock);
    return NULL;
}

Crew *crew_new(const char *name, gboolean idle_io, GError **error)
{
    Crew *crew = g_new0(Crew, 1);

    crew->name = name;
    crew->idle_io = idle_io;
    crew->last = &crew->first;
    pthread_mutex_init(&crew->lock, NULL);
    pthread_cond_init(&crew->work, NULL);
    pthread_cond_init(&crew->staffing, NULL);
    errno = start_thread(&crew->keeper, keep, crew);
    if (errno == 0)
        return crew;
    fail_errno(error, "cannot start a thread");
    g_free(crew);
    return NULL;
}

void crew_free(Crew *crew)
{
    pthread_mutex_lock(&crew->lock);
    crew->closing = TRUE;
    pthread_cond_broadcast(&crew->work);
    pthread_cond_signal(&crew->staffing);
    pthread_mutex_unlock(&crew->lock);
    pthread_join(crew->keeper, NULL);
    pthread_cond_destroy(&crew->work);
    pthread_cond_destroy(&crew->staffing);
    pthread_mutex_destroy(&crew->lock);
    g_free(crew);
}

void crew_run(Crew *crew, void (*task)(void *data), void *data)
{
    Task *queued = g_new(Task, 1);

    *queued = (Task){task, data, NULL};
    pthread_mutex_lock(&crew->lock);
    *crew->last = queued;
    crew->last = &queued->next;
    pthread_cond_signal(++crew->tasks > crew->idle ? &crew->staffing : &crew->work);
    pthread_mutex_unlock(&crew->lock);
}

/* A helper may start after the caller has returned, so the last one out frees this. */
typedef struct {
    void (*step)(void *data, guint index);
    void *data;
    guint count;
    atomic_uint next;
    pthread_mutex_t lock;
    pthread_cond_t finished;
    guint done, holders;
} Batch;

static void take_steps(Batch *batch, gboolean wait_for_others)
{
    guint taken = 0;

    for (guint index; (index = atomic_fetch_add(&batch->next, 1)) < batch->count; taken++)
        batch->step(batch->data, index);

    pthread_mutex_lock(&batch->lock);
    batch->done += taken;
    if (batch->done == batch->count)
        pthread_cond_signal(&batch->finished);
    while (wait_for_others && batch->done < batch->count)
        pthread_cond_wait(&batch->finished, &batch->lock);
    gboolean last = --batch->holders == 0;
    pthread_mutex_unlock(&batch->lock);
    if (last) {
        pthread_cond_destroy(&batch->finished);
        pthread_mutex_destroy(&batch->lock);
        g_free(batch);
    }
}

static void help(void *batch)
{
    take_steps(batch, FALSE);
}

void crew_for_each(Crew *crew, guint width, guint count, void (*step)(void *data, guint index),
                   void *data)
{
    Batch *batch = g_new0(Batch, 1);
    guint threads = MAX(MIN(width, count), 1);

    batch->step = step;
    batch->data = data;
    batch->count = count;
    batch->holders = threads;
    pthread_mutex_init(&batch->lock, NULL);
    pthread_cond_init(&batch->finished, NULL);
    while (--threads > 0)
        crew_run(crew, help, batch);
    take_steps(batch, TRUE);
}
