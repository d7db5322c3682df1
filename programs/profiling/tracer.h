/* Follows a command and its children with ptrace(2). That needs no privilege, and works in a
 * container on any kernel since Linux 5.3. Where it is refused, the processes are sampled instead.
 * It runs in a process that has one thread, and takes over some of its signals. */
#pragma once

#include "programs/profiling/recording.h"

typedef struct {
    int status;         /* of the command, as waitpid() gives it */
    gboolean was_ended; /* by the time limit or a signal to us, so its status says nothing */
    int refusal;        /* the errno with which tracing was refused, or 0 */
} TraceResult;

/* Returns when the command has ended. With a `limit_s` above 0, it goes on until all its processes
 * have ended, and ends them after that time. `output_fd` becomes its standard output. It fails only
 * if the command cannot be started. */
gboolean tracer_run(Recording *recording, char *const *command, double limit_s, int output_fd,
                    TraceResult *result, GError **error);
/* Fails if the command did. */
gboolean trace_result_check(const TraceResult *result, GError **error);

/* A process that is not our child, and is about to become a command. */
typedef struct {
    pid_t pid;
    int pidfd;   /* -1 before Linux 5.3 */
    int gate_fd; /* a socket: the process waits until we shut it, and closes it by its exec */
} Watched;

gboolean watched_has_ended(const Watched *watched, int wait_ms);

/* A command has started up when it has used nothing new for this long. */
#define WATCH_QUIET_S 10

/* It is called when there is news and the command pauses or ends. If it `waits`, the command cannot
 * end before it returns. */
typedef void (*TraceSave)(void *data, gboolean has_failed, gboolean waits);

/* Follows the command until it has started up, and changes nothing for it: a setuid program is not
 * traced, and a debugger ends the tracing. The caller must then exit, which lets all go. It must
 * not ignore SIGCHLD. If it hangs, it is killed. */
void tracer_watch(Recording *recording, const Watched *watched, TraceSave save, void *data);
