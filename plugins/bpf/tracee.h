/* One process that the kernel tells us of: turns its events into reports with host paths. */
#pragma once

#include "events.h"
#include "hostfs.h"

#include <preload-plugin.h>

typedef struct Tracee Tracee;

/* `parent` is the process that it was forked from, or NULL. */
Tracee *tracee_new(const struct preload_host *host, const HostFs *hostfs, pid_t pid,
                   const Tracee *parent);
void tracee_free(Tracee *tracee);

/* Takes an EXEC, ARGUMENTS, FILE, RANGE or NAME event. TRUE if it reported an exec. */
gboolean tracee_handle(Tracee *tracee, const struct event *event, gsize size);

/* Whether an exec has begun whose arguments have not come yet. */
gboolean tracee_is_executing(const Tracee *tracee);

/* Neighbouring ranges are held back and joined. This reports what is held. */
void tracee_flush(Tracee *tracee);
