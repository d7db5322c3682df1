/* Worker threads of one priority, made on demand and let go when idle.
 *
 * A thread inherits its priority and cannot raise it without privilege, so every worker is made by
 * a keeper thread that has the right one. GThreadPool cannot do that: it shares idle threads. */
#pragma once

#include <glib.h>

typedef struct Crew Crew;

/* The workers get the calling thread's present CPU priority. NULL if no thread can be made. */
Crew *crew_new(const char *name, gboolean idle_io, GError **error);
/* Waits for every task to end. */
void crew_free(Crew *crew);

void crew_run(Crew *crew, void (*task)(void *data), void *data);

/* Calls step() for each index below `count`, in rising order, on up to `width` threads including
 * the caller's, and returns when all are done. */
void crew_for_each(Crew *crew, guint width, guint count, void (*step)(void *data, guint index),
                   void *data);
