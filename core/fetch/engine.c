#include "fetch/engine.h"

#include <poll.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "fetch/schedule.h"
#include "util/error.h"
#include "util/loop.h"

/* For each filesystem. Beyond the queue's length the oldest launch is no longer worth helping. */
#define MAX_RUNNING_LAUNCHES 4
#define MAX_QUEUED_LAUNCHES 64
#define STOP_WAIT_US G_TIME_SPAN_SECOND

typedef struct {
    dev_t device;
    GPtrArray *running; /* Job */
    GQueue launches;
    Job *speculation;    /* the next */
    DiskHistory history; /* belongs to the running speculation */
} Lane;

typedef struct Errand {
    Engine *engine;
    Lane *lane;
    Job *job;
    struct Errand *next;
} Errand;

struct Engine {
    Crew *crews[2]; /* by JobKind */
    Users *users;
    GPtrArray *lanes;
    guint pending;
    void (*done)(void *data, const Job *job);
    void *data;

    pthread_mutex_t lock;
    Errand *finished;
    int wakeup;
    guint source;
};

static void lane_free(Lane *lane)
{
    g_ptr_array_unref(lane->running);
    g_free(lane);
}

static void run_errand(void *data)
{
    Errand *errand = data;
    Engine *engine = errand->engine;

    schedule_run(errand->job, engine->crews[errand->job->kind], engine->users,
                 &errand->lane->history);
    pthread_mutex_lock(&engine->lock);
    errand->next = engine->finished;
    engine->finished = errand;
    pthread_mutex_unlock(&engine->lock);
    eventfd_write(engine->wakeup, 1);
}

static void start(Engine *engine, Lane *lane, Job *job)
{
    Errand *errand = g_new(Errand, 1);

    *errand = (Errand){engine, lane, job, NULL};
    g_ptr_array_add(lane->running, job);
    crew_run(engine->crews[job->kind], run_errand, errand);
}

static void retire(Engine *engine, Job *job)
{
    engine->pending--;
    engine->done(engine->data, job);
    job_free(job);
}

static guint count_running(const Lane *lane, JobKind kind)
{
    guint count = 0;

    for (guint i = 0; i < lane->running->len; i++)
        count += ((Job *)lane->running->pdata[i])->kind == kind;
    return count;
}

static void advance(Engine *engine, Lane *lane)
{
    for (GList *link = lane->launches.head, *next; link; link = next) {
        Job *job = link->data;
        next = link->next;
        if (count_running(lane, JOB_LAUNCH) <
            (job->flags & JOB_FOLLOWS ? 1 : MAX_RUNNING_LAUNCHES)) {
            g_queue_delete_link(&lane->launches, link);
            start(engine, lane, job);
        }
    }
    if (lane->speculation && count_running(lane, JOB_SPECULATION) == 0)
        start(engine, lane, g_steal_pointer(&lane->speculation));
}

static gboolean collect(int fd, GIOCondition condition, gpointer data)
{
    Engine *engine = data;
    eventfd_t count;

    eventfd_read(fd, &count);
    pthread_mutex_lock(&engine->lock);
    Errand *errand = g_steal_pointer(&engine->finished);
    pthread_mutex_unlock(&engine->lock);

    for (Errand *next; errand; errand = next) {
        next = errand->next;
        g_ptr_array_remove(errand->lane->running, errand->job);
        advance(engine, errand->lane);
        retire(engine, errand->job);
        g_free(errand);
    }
    return G_SOURCE_CONTINUE;
}

Engine *engine_new(GError **error)
{
    Crew *crew = crew_new("preload-launch", FALSE, error);

    if (!crew)
        return NULL;
    Engine *engine = g_new0(Engine, 1);
    engine->crews[JOB_LAUNCH] = crew;
    engine->users = users_new();
    engine->lanes = g_ptr_array_new_with_free_func((GDestroyNotify)lane_free);
    engine->wakeup = -1;
    pthread_mutex_init(&engine->lock, NULL);
    return engine;
}

gboolean engine_start(Engine *engine, void (*done)(void *data, const Job *job), void *data,
                      GError **error)
{
    engine->done = done;
    engine->data = data;
    engine->wakeup = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (engine->wakeup < 0)
        return fail_errno(error, "cannot make an eventfd");
    engine->source = loop_watch_fd(engine->wakeup, collect, engine);
    engine->crews[JOB_SPECULATION] = crew_new("preload-idle", TRUE, error);
    return engine->crews[JOB_SPECULATION] != NULL;
}

/* Device numbers are reused, so there are never many more lanes than mounts. */
static Lane *find_lane(Engine *engine, dev_t device)
{
    for (guint i = 0; i < engine->lanes->len; i++) {
        if (((Lane *)engine->lanes->pdata[i])->device == device)
            return engine->lanes->pdata[i];
    }

    Lane *lane = g_new0(Lane, 1);
    lane->device = device;
    lane->running = g_ptr_array_new();
    g_ptr_array_add(engine->lanes, lane);
    return lane;
}

static void drop(Engine *engine, Job *job)
{
    if (!job)
        return;
    job->cancelled = TRUE;
    retire(engine, job);
}

void engine_submit(Engine *engine, Job *job)
{
    Lane *lane = find_lane(engine, job->device);

    engine->pending++;
    if (job->kind == JOB_LAUNCH) {
        g_queue_push_tail(&lane->launches, job);
        if (lane->launches.length > MAX_QUEUED_LAUNCHES)
            drop(engine, g_queue_pop_head(&lane->launches));
    } else {
        drop(engine, g_steal_pointer(&lane->speculation));
        lane->speculation = job;
        for (guint i = 0; i < lane->running->len; i++)
            ((Job *)lane->running->pdata[i])->superseded = TRUE;
    }
    advance(engine, lane);
}

static void cancel(Engine *engine, gboolean launches_too)
{
    for (guint i = 0; i < engine->lanes->len; i++) {
        Lane *lane = engine->lanes->pdata[i];
        drop(engine, g_steal_pointer(&lane->speculation));
        while (launches_too && lane->launches.length > 0)
            drop(engine, g_queue_pop_head(&lane->launches));
        for (guint j = 0; j < lane->running->len; j++) {
            Job *job = lane->running->pdata[j];
            if (launches_too || job->kind == JOB_SPECULATION)
                job->cancelled = TRUE;
        }
    }
}

void engine_cancel_speculation(Engine *engine)
{
    cancel(engine, FALSE);
}

guint engine_pending(const Engine *engine)
{
    return engine->pending;
}

gboolean engine_stop(Engine *engine)
{
    gint64 deadline_us = g_get_monotonic_time() + STOP_WAIT_US;
    struct pollfd wakeup = {.fd = engine->wakeup, .events = POLLIN};

    cancel(engine, TRUE);
    while (engine->pending > 0 && g_get_monotonic_time() < deadline_us) {
        if (poll(&wakeup, 1, 100) > 0)
            collect(engine->wakeup, G_IO_IN, engine);
    }
    return engine->pending == 0;
}

void engine_free(Engine *engine)
{
    g_clear_pointer(&engine->crews[JOB_LAUNCH], crew_free);
    g_clear_pointer(&engine->crews[JOB_SPECULATION], crew_free);
    if (engine->wakeup >= 0) {
        g_source_remove(engine->source);
        close(engine->wakeup);
    }
    pthread_mutex_destroy(&engine->lock);
    g_ptr_array_unref(engine->lanes);
    users_free(engine->users);
    g_free(engine);
}
