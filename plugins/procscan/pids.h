/* Finds the processes that may have changed, without reading a file for those that have not.
 * For the main thread. */
#pragma once

#include <glib.h>
#include <sys/types.h>

typedef struct PidTracker PidTracker;

PidTracker *pid_tracker_new(const char *proc_root);
void pid_tracker_free(PidTracker *tracker);

/* The pids, as pid_t, that are new, gone, or have run since the last call. */
GArray *pid_tracker_take_changed(PidTracker *tracker);

#define NO_CPU_CLOCK G_MAXUINT64

/* The CPU time that a process has used, or NO_CPU_CLOCK. */
guint64 pid_tracker_read_cpu_ns(const PidTracker *tracker, pid_t pid);

/* A kernel thread cannot exec, so it is left out until it ends. */
void pid_tracker_ignore(PidTracker *tracker, pid_t pid);
