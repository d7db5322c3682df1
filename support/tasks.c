#include "tasks.h"

#include "procfs.h"

#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Each stalled process takes one thread. Further calls wait for one of them to return. */
#define MAX_THREADS 128
#define THREAD_STACK_BYTES (256 << 10)
#define MAX_WAITING_BYTES (32 << 20)
/* About a millisecond's work, so that the rest of the daemon gets its turn. */
#define TASKS_PER_TURN 256
/* task_queue_finish_unblocked() looks this often at whether the threads are blocked. */
#define BLOCKED_CHECK_MS 10
#define MAX_FINISH_US G_TIME_SPAN_SECOND

/* The queue and the threads share this, since a blocked thread can outlive the queue. References
 * are counted here and not by GLib, whose atomic operations ThreadSanitizer cannot see. */
typedef struct {
    atomic_int references;
    int fd; /* an eventfd */
} Signal;

/* One blocking call. Its thread and its sequence each hold a reference. */
typedef struct {
    atomic_int references;
    BlockingCall function;
    char *argument;
    GBytes *answer;
    Signal *signal;
    atomic_int thread_id;
    atomic_bool is_answered;
    gboolean has_thread, was_seen_blocked;
} Call;

typedef struct {
    TaskFunc run;
    pid_t pid;
    gsize size;
    guint64 data[];
} Task;

/* The waiting tasks of one process, and of the children that it has had since. */
typedef struct {
    GQueue tasks;
    GPtrArray *answered; /* the calls that the first task has made so far */
    Call *awaited;       /* NULL if the first task can run */
} Sequence;

struct TaskQueue {
    void *owner;
    Signal *signal;
    GPtrArray *sequences;
    GHashTable *sequence_of; /* pid -> Sequence */
    gsize waiting_bytes;
    guint thread_count;
    gboolean has_lost;

    /* These describe the task that is running. */
    gboolean is_in_task;
    const GPtrArray *answered;
    Call *asked;
};

static void signal_unref(Signal *signal)
{
    if (--signal->references > 0)
        return;
    close(signal->fd);
    g_free(signal);
}

static void call_unref(gpointer data)
{
    Call *call = data;

    if (--call->references > 0)
        return;
    g_free(call->argument);
    g_clear_pointer(&call->answer, g_bytes_unref);
    signal_unref(call->signal);
    g_free(call);
}

static void sequence_free(gpointer data)
{
    Sequence *sequence = data;

    g_queue_clear_full(&sequence->tasks, g_free);
    g_ptr_array_unref(sequence->answered);
    g_clear_pointer(&sequence->awaited, call_unref);
    g_free(sequence);
}

TaskQueue *task_queue_new(void *owner)
{
    TaskQueue *queue = g_new0(TaskQueue, 1);

    queue->owner = owner;
    queue->signal = g_new(Signal, 1);
    queue->signal->references = 1;
    queue->signal->fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    queue->sequences = g_ptr_array_new_with_free_func(sequence_free);
    queue->sequence_of = g_hash_table_new(NULL, NULL);
    return queue;
}

void task_queue_free(TaskQueue *queue)
{
    g_hash_table_unref(queue->sequence_of);
    g_ptr_array_unref(queue->sequences);
    signal_unref(queue->signal);
    g_free(queue);
}

/* ---- Blocking calls ---- */

static void *make_call(void *data)
{
    Call *call = data;

    call->thread_id = (int)syscall(SYS_gettid);
    call->answer = call->function(call->argument);
    call->is_answered = TRUE;
    eventfd_write(call->signal->fd, 1);
    call_unref(call);
    return NULL;
}

static void start_call(TaskQueue *queue, Call *call)
{
    pthread_attr_t attributes;
    pthread_t thread;

    if (call->has_thread || queue->thread_count >= MAX_THREADS)
        return;
    call->has_thread = TRUE;
    call->references++;
    queue->thread_count++;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&attributes, THREAD_STACK_BYTES);
    if (pthread_create(&thread, &attributes, make_call, call) != 0) {
        /* The task goes on as if the call had failed. */
        queue->has_lost = TRUE;
        call->is_answered = TRUE;
        eventfd_write(queue->signal->fd, 1);
        call->references--;
    }
    pthread_attr_destroy(&attributes);
}

GBytes *task_queue_ask(TaskQueue *queue, BlockingCall call, const char *argument)
{
    if (!queue || !queue->is_in_task)
        return call(argument);

    for (guint i = 0; queue->answered && i < queue->answered->len; i++) {
        const Call *made = g_ptr_array_index(queue->answered, i);
        if (made->function != call || !g_str_equal(made->argument, argument))
            continue;
        return made->answer ? g_bytes_ref(made->answer) : NULL;
    }
    /* Later questions may rest on the missing answer, so only the first is asked. */
    if (!queue->asked) {
        queue->asked = g_new0(Call, 1);
        queue->asked->references = 1;
        queue->asked->function = call;
        queue->asked->argument = g_strdup(argument);
        queue->asked->signal = queue->signal;
        queue->signal->references++;
    }
    return NULL;
}

gboolean task_queue_will_retry(const TaskQueue *queue)
{
    return queue && queue->asked;
}

/* ---- Tasks ---- */

/* Returns the call that the task must wait for, or NULL if it has finished. */
static Call *attempt(TaskQueue *queue, const GPtrArray *answered, TaskFunc run, pid_t pid,
                     const void *data, gsize size)
{
    queue->is_in_task = TRUE;
    queue->answered = answered;
    run(queue->owner, pid, data, size);
    queue->is_in_task = FALSE;
    if (queue->asked)
        start_call(queue, queue->asked);
    return g_steal_pointer(&queue->asked);
}

static Sequence *find_sequence(const TaskQueue *queue, pid_t pid)
{
    if (task_queue_is_empty(queue))
        return NULL;
    return g_hash_table_lookup(queue->sequence_of, GINT_TO_POINTER(pid));
}

void task_queue_run(TaskQueue *queue, pid_t pid, TaskFunc run, const void *data, gsize size)
{
    Sequence *sequence = find_sequence(queue, pid);

    if (!sequence) {
        Call *call = attempt(queue, NULL, run, pid, data, size);
        if (!call)
            return;
        sequence = g_new0(Sequence, 1);
        sequence->answered = g_ptr_array_new_with_free_func(call_unref);
        sequence->awaited = call;
        g_ptr_array_add(queue->sequences, sequence);
        g_hash_table_insert(queue->sequence_of, GINT_TO_POINTER(pid), sequence);
    } else if (queue->waiting_bytes > MAX_WAITING_BYTES) {
        queue->has_lost = TRUE;
        return;
    }

    Task *task = g_malloc(sizeof *task + size);
    *task = (Task){run, pid, size};
    if (size > 0)
        memcpy(task->data, data, size);
    g_queue_push_tail(&sequence->tasks, task);
    queue->waiting_bytes += sizeof *task + size;
}

gboolean task_queue_holds(const TaskQueue *queue, pid_t pid)
{
    return find_sequence(queue, pid) != NULL;
}

gboolean task_queue_is_empty(const TaskQueue *queue)
{
    return queue->sequences->len == 0;
}

void task_queue_inherit(TaskQueue *queue, pid_t child, pid_t parent)
{
    Sequence *sequence = find_sequence(queue, parent);

    if (sequence && !find_sequence(queue, child))
        g_hash_table_insert(queue->sequence_of, GINT_TO_POINTER(child), sequence);
}

static void advance_sequence(TaskQueue *queue, Sequence *sequence)
{
    if (sequence->awaited && sequence->awaited->is_answered) {
        g_ptr_array_add(sequence->answered, g_steal_pointer(&sequence->awaited));
        queue->thread_count--;
    }
    for (guint done = 0; !sequence->awaited && sequence->tasks.length > 0; done++) {
        if (done == TASKS_PER_TURN) {
            eventfd_write(queue->signal->fd, 1);
            return;
        }
        Task *task = g_queue_peek_head(&sequence->tasks);
        sequence->awaited =
            attempt(queue, sequence->answered, task->run, task->pid, task->data, task->size);
        if (sequence->awaited)
            return;
        queue->waiting_bytes -= sizeof *task + task->size;
        g_free(g_queue_pop_head(&sequence->tasks));
        g_ptr_array_set_size(sequence->answered, 0);
    }
}

static gboolean has_no_tasks(gpointer pid, gpointer sequence, gpointer data)
{
    return ((Sequence *)sequence)->tasks.length == 0;
}

int task_queue_fd(const TaskQueue *queue)
{
    return queue->signal->fd;
}

void task_queue_resume(TaskQueue *queue)
{
    eventfd_t count = 0;

    eventfd_read(queue->signal->fd, &count);
    for (guint i = 0; i < queue->sequences->len; i++)
        advance_sequence(queue, g_ptr_array_index(queue->sequences, i));
    g_hash_table_foreach_remove(queue->sequence_of, has_no_tasks, NULL);
    for (guint i = 0; i < queue->sequences->len;) {
        Sequence *sequence = g_ptr_array_index(queue->sequences, i);
        if (sequence->awaited)
            start_call(queue, sequence->awaited);
        if (sequence->tasks.length == 0)
            g_ptr_array_remove_index(queue->sequences, i);
        else
            i++;
    }
}

static gboolean is_blocked(const Call *call)
{
    g_autofree char *directory = g_strdup_printf("/proc/self/task/%d", call->thread_id);
    ProcStat status;

    return procfs_read_stat(directory, &status) && !status.is_runnable;
}

/* Whether some sequence can be expected to advance soon. */
static gboolean has_unblocked_sequence(TaskQueue *queue, gboolean asks_kernel)
{
    gboolean found = FALSE;

    for (guint i = 0; i < queue->sequences->len; i++) {
        Call *call = ((Sequence *)g_ptr_array_index(queue->sequences, i))->awaited;
        if (!call || call->is_answered) {
            found = TRUE;
        } else if (call->has_thread && !call->was_seen_blocked) {
            call->was_seen_blocked = asks_kernel && is_blocked(call);
            found |= !call->was_seen_blocked;
        }
    }
    return found;
}

void task_queue_finish_unblocked(TaskQueue *queue)
{
    struct pollfd input = {.fd = queue->signal->fd, .events = POLLIN};
    gint64 deadline_us = g_get_monotonic_time() + MAX_FINISH_US;
    gboolean timed_out = FALSE;

    while (has_unblocked_sequence(queue, timed_out) && g_get_monotonic_time() < deadline_us) {
        timed_out = poll(&input, 1, BLOCKED_CHECK_MS) == 0;
        if (!timed_out)
            task_queue_resume(queue);
    }
}

gboolean task_queue_take_loss(TaskQueue *queue)
{
    gboolean has_lost = queue->has_lost;

    queue->has_lost = FALSE;
    return has_lost;
}
