/* Learns a command's profile while the command runs, and writes it. It runs in the helper. */
#pragma once

#include "programs/preload-run/store.h"
#include "programs/profiling/tracer.h"

typedef struct Learning Learning;

/* Call this in the command's working folder. It lasts until the process ends. */
Learning *learning_new(const Store *store, char *const *command);
/* Returns when the command has started up, or has ended. The caller must then exit. */
void learning_run(Learning *learning, const Watched *watched);
