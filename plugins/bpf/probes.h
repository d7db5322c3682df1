/* Loads the kernel programs that the running kernel can take. Everything hangs on descriptors, and
 * nothing is pinned, so it all goes with the process. */
#pragma once

#include "events.h"

#include <glib.h>
#include <sys/types.h>

typedef struct Probes Probes;

/* `size` includes the texts. */
typedef void (*ProbesHandler)(void *data, const struct event *event, gsize size);

/* NULL, with a line in `cause`, if this kernel or our privileges will not do. */
Probes *probes_new(guint buffer_bytes, guint burst, ProbesHandler handler, void *data,
                   char **cause);
void probes_free(Probes *probes);

gboolean probes_see_ranges(const Probes *probes);
gboolean probes_see_names(const Probes *probes);

/* Readable when there are events. */
int probes_fd(const Probes *probes);
void probes_consume(Probes *probes, guint max_events);

/* Whether events were dropped since the last call. */
gboolean probes_take_loss(Probes *probes);

/* FALSE if the kernel has no room for another process. */
gboolean probes_trace(Probes *probes, pid_t pid, gboolean on);

/* Whether a traced process has begun an exec since the one with that stamp. */
gboolean probes_has_later_exec(const Probes *probes, pid_t pid, guint32 stamp);

/* The hook for names slows every system call on the machine. This returns at once. */
void probes_watch_names(Probes *probes, gboolean on);
