/* A scanner's work, kept in order for each process, with every call that may block made on a thread
 * of its own. All of these functions, and all tasks, run on the main thread.
 *
 * A task asks for a blocking call with task_queue_ask(). The first time it gets no answer, and must
 * return without having changed anything that it could not change again. When the answer is ready,
 * the task runs again from its start. Meanwhile the later tasks of that process wait behind it, and
 * those of other processes go ahead. */
#pragma once

#include <glib.h>
#include <sys/types.h>

typedef struct TaskQueue TaskQueue;

typedef void (*TaskFunc)(void *owner, pid_t pid, const void *data, gsize size);

/* Runs on another thread, and may use nothing but its argument. NULL is a valid answer. */
typedef GBytes *(*BlockingCall)(const char *argument);

/* `owner` is passed to every task. */
TaskQueue *task_queue_new(void *owner);
/* It does not wait for calls that are still blocked. */
void task_queue_free(TaskQueue *queue);

/* Runs a task now, or after those that the process has waiting. The data is copied if need be. */
void task_queue_run(TaskQueue *queue, pid_t pid, TaskFunc run, const void *data, gsize size);

/* Whether the process has tasks waiting. */
gboolean task_queue_holds(const TaskQueue *queue, pid_t pid);
gboolean task_queue_is_empty(const TaskQueue *queue);

/* If the parent has tasks waiting, the child's tasks will wait behind them. */
void task_queue_inherit(TaskQueue *queue, pid_t child, pid_t parent);

/* Readable when task_queue_resume() has work to do. */
int task_queue_fd(const TaskQueue *queue);
void task_queue_resume(TaskQueue *queue);

/* Resumes tasks for as long as their calls are only computing, and returns as soon as all that
 * are left are blocked. So a caller usually has its results on return, but never hangs for them. */
void task_queue_finish_unblocked(TaskQueue *queue);

/* Whether tasks were dropped since the last call, because too many were waiting. */
gboolean task_queue_take_loss(TaskQueue *queue);

/* Returns a new reference to the answer, or NULL. Outside a task, or if `queue` is NULL, it makes
 * the call itself and may block. */
GBytes *task_queue_ask(TaskQueue *queue, BlockingCall call, const char *argument);

/* Whether the running task lacks an answer, and so will be run again. `queue` may be NULL. */
gboolean task_queue_will_retry(const TaskQueue *queue);
