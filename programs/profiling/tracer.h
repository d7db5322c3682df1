/* Runs a command, and follows it and its children with ptrace(2). That needs no privilege, and
 * works in a container on any kernel since Linux 5.3. Where it is refused, the processes are
 * sampled instead. It runs in preloadctl, which has one thread, and takes over some of its signals.
 */
#pragma once

#include "programs/profiling/recording.h"

typedef struct {
    int status;         /* of the command, as waitpid() gives it */
    gboolean was_ended; /* by the time limit or a signal to us, so its status says nothing */
    int refusal;        /* the errno with which tracing was refused, or 0 */
} TraceResult;

/* Returns when the command has ended. With a `limit_s` above 0, it goes on until all its processes
 * have ended, and ends them after that time. It fails only if the command cannot be started. */
gboolean tracer_run(Recording *recording, char *const *command, double limit_s, TraceResult *result,
                    GError **error);
