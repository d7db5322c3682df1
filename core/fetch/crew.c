#include "fetch/crew.h"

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
    pthread_cond_t staffing;
    GQueue sleepers; /* each one's condition, the latest first: the rest may then time out */
    Task *first, **last;
    guint tasks, workers, idle; /* a worker that is starting counts as idle */
    gboolean closing;
};

static void wake_one(Crew *crew)
{
    GList *link = g_queue_pop_head_link(&crew->sleepers);

    if (link)
        pthread_cond_signal(g_steal_pointer(&link->data));
}

/* Returns FALSE if the worker has not been needed for long. */
static gboolean sleep_until_needed(Crew *crew)
{
    pthread_cond_t needed = PTHREAD_COND_INITIALIZER;
    GList link = {.data = &needed};
    struct timespec deadline;
    int result = 0;

    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += IDLE_LIFE_S;
    g_queue_push_head_link(&crew->sleepers, &link);
    while (link.data && (result != ETIMEDOUT || crew->workers == 1))
        result = crew->workers == 1 ? pthread_cond_wait(&needed, &crew->lock)
                                    : pthread_cond_timedwait(&needed, &crew->lock, &deadline);
    if (link.data)
        g_queue_unlink(&crew->sleepers, &link);
    pthread_cond_destroy(&needed);
    return !link.data;
}

/* Returns with the lock held. NULL tells the worker to leave. */
static Task *await_task(Crew *crew)
{
    while (!crew->first && !crew->closing && sleep_until_needed(crew))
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
    else
        thread_prefer_latency();
    pthread_mutex_lock(&crew->lock);
    while (!crew->closing || crew->workers > 0 || crew->tasks > 0) {
        if ((crew->tasks > crew->idle && crew->workers < MAX_WORKERS) || crew->workers == 0)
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
    while (crew->sleepers.head)
        wake_one(crew);
    pthread_cond_signal(&crew->staffing);
    pthread_mutex_unlock(&crew->lock);
    pthread_join(crew->keeper, NULL);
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
    if (++crew->tasks > crew->idle)
        pthread_cond_signal(&crew->staffing);
    wake_one(crew);
    pthread_mutex_unlock(&crew->lock);
}

/* A helper may start after the caller has returned, so the last one out frees this. */
typedef struct {
    Crew *crew;
    void (*step)(void *data, guint index);
    void *data;
    guint count;
    atomic_uint next;
    pthread_mutex_t lock;
    pthread_cond_t finished;
    guint done, holders, vacancies;
} Batch;

static void help(void *batch);

/* Each thread calls for two more while steps are left, so that quick work takes few threads. */
static void recruit(Batch *batch)
{
    pthread_mutex_lock(&batch->lock);
    guint recruits = batch->next < batch->count ? MIN(batch->vacancies, 2) : 0;
    batch->vacancies -= recruits;
    batch->holders += recruits;
    pthread_mutex_unlock(&batch->lock);
    while (recruits-- > 0)
        crew_run(batch->crew, help, batch);
}

static void take_steps(Batch *batch, gboolean wait_for_others)
{
    guint taken = 0;

    recruit(batch);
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

    batch->crew = crew;
    batch->step = step;
    batch->data = data;
    batch->count = count;
    batch->holders = 1;
    batch->vacancies = MAX(MIN(width, count), 1) - 1;
    pthread_mutex_init(&batch->lock, NULL);
    pthread_cond_init(&batch->finished, NULL);
    take_steps(batch, TRUE);
}
