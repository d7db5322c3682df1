/* Carries out `preloadctl measure`, which times a program cold, prefetched and warm. It runs in
 * preloadctl, which has one thread. */
#pragma once

#include "programs/preloadctl/client.h"

/* Times launches of the user's program cold, prefetched and warm, evicting only its own files. */
int measure_run(const CtlInvocation *invocation);
