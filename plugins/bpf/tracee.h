/* One process that the kernel tells us of: turns its events into reports with host paths. For the
 * main thread. */
#pragma once

#include "resolver.h"

typedef struct Tracee Tracee;

/* `parent` is the process that it was forked from, or NULL. */
Tracee *tracee_new(const Context *context, pid_t pid, const Tracee *parent);
void tracee_free(Tracee *tracee);

/* Takes an EXEC, ARGUMENTS, FILE, RANGE or NAME event, within a task. If the task is run again,
 * this goes on where it had to stop. TRUE if it reported an exec. */
gboolean tracee_handle(Tracee *tracee, const struct event *event, gsize size);

/* Whether an exec has begun whose arguments have not come yet. */
gboolean tracee_is_executing(const Tracee *tracee);

/* Whether the kernel began to trace it unasked, at a fork or an exec. */
gboolean tracee_was_traced_unasked(const Tracee *tracee);

/* Of its last exec, or 0. */
guint32 tracee_stamp(const Tracee *tracee);

/* Neighbouring ranges are held back and joined. This reports what is held. */
void tracee_flush(Tracee *tracee);

/* Reports the files that it has opened lately, since their ranges may have been lost. */
void tracee_report_opens(Tracee *tracee);
