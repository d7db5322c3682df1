/* Finds the processes that may have changed, without reading a file for those that have not. */
#pragma once

#include <glib.h>
#include <sys/types.h>

typedef struct Census Census;

Census *census_new(const char *proc_root);
void census_free(Census *census);

/* The pids, as pid_t, that are new, gone, or have run since the last call. */
GArray *census_take(Census *census);

/* A kernel thread cannot exec, so it is left out until it ends. */
void census_ignore(Census *census, pid_t pid);
