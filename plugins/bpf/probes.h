/* Loads the kernel programs that the running kernel can take. Everything hangs on descriptors, and
 * nothing is pinned, so it all goes with the process. For the main thread. */
#pragma once

#include "backlog.h"

#include <glib.h>
#include <sys/types.h>

typedef struct Probes Probes;

typedef struct {
    guint buffer_bytes;
    guint burst;
    guint copies; /* of each hook that can be preempted; 0 to choose by the kernel's version */
} ProbesSettings;

/* NULL, with a line in `cause`, if this kernel or our privileges will not do. */
Probes *probes_new(const ProbesSettings *settings, char **cause);
void probes_free(Probes *probes);

gboolean probes_see_ranges(const Probes *probes);
gboolean probes_see_names(const Probes *probes);

Backlog *probes_backlog(const Probes *probes);

/* Readable from the kernel's wake-up until probes_clear_wakeups(). */
int probes_wakeup_fd(const Probes *probes);
void probes_clear_wakeups(Probes *probes);

/* After one wake-up, the kernel sends more only for urgent events, until this is called. */
void probes_want_wakeup(Probes *probes);

/* Whether events were dropped, or hooks skipped, since the last call. */
gboolean probes_take_loss(Probes *probes);

/* FALSE if the kernel has no room for another process. */
gboolean probes_trace(Probes *probes, pid_t pid);

/* Returns the stamp of the last exec that was traced, or 0. */
guint32 probes_untrace(Probes *probes, pid_t pid);

/* Whether a traced process has begun an exec since the one with that stamp. */
gboolean probes_has_later_exec(const Probes *probes, pid_t pid, guint32 stamp);

/* The hook for names slows every system call on the machine. This returns at once. */
void probes_watch_names(Probes *probes, gboolean on);
