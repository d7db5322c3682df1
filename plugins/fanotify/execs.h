/* Turns "a file was opened for execution" into "this app is starting".
 *
 * The event comes before the exec has happened, and once more for a script's interpreter. A
 * program or a #! script is reported at once. An interpreter has to wait until /proc shows its
 * new arguments, and what it opens meanwhile is kept until then. For the main thread. */
#pragma once

#include "hostfs.h"

#include <preload-plugin.h>

typedef struct Execs Execs;

Execs *execs_new(const struct preload_host *host, const HostFs *hostfs);
void execs_free(Execs *execs);

#define EXEC_HEADER_BYTES 256 /* the kernel's BINPRM_BUF_SIZE */

/* The file that was opened for execution. */
typedef struct {
    FileFacts facts;
    gssize header_length; /* -1 if it is not cached: a cold launch is the one to hurry */
    char header[EXEC_HEADER_BYTES];
} ExecFile;

/* Call it within a task. `path` is the file's host path. With `cold_only`, the exec is reported
 * only if it has a name already and must wait for the disk. */
void execs_add(Execs *execs, pid_t pid, const char *path, const ExecFile *file, gboolean cold_only);

/* Whether the process is an interpreter that has no name yet. */
gboolean execs_is_waiting(const Execs *execs, pid_t pid);
gboolean execs_any_waiting(const Execs *execs);
void execs_defer_use(Execs *execs, pid_t pid, enum preload_use use, const char *path,
                     guint64 length);

/* Names the interpreters that are ready. Call it outside any task. Returns the monotonic time in
 * microseconds at which to call again, or G_MAXINT64. */
gint64 execs_poll(Execs *execs);
