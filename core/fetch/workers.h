/* Worker threads of one CPU priority, which are made on demand and end when idle. Any thread may
 * give them work.
 *
 * A thread inherits its priority and cannot raise it without privilege, so every worker is made by
 * a thread that has the right one. GThreadPool cannot do that, because it shares idle threads. */
#pragma once

#include <glib.h>

typedef struct WorkerPool WorkerPool;

/* The workers get the calling thread's present CPU priority, and the default I/O priority. Urgent
 * ones also ask to be scheduled promptly. Returns NULL if no thread can be made. */
WorkerPool *worker_pool_new(const char *name, gboolean urgent, GError **error);
/* Waits for every task to end. */
void worker_pool_free(WorkerPool *pool);

void worker_pool_run(WorkerPool *pool, void (*task)(void *data), void *data);

/* Calls step() for each index below `count`, in rising order, on up to `width` threads including
 * the caller's, and returns when all are done. */
void worker_pool_for_each(WorkerPool *pool, guint width, guint count,
                          void (*step)(void *data, guint index), void *data);
