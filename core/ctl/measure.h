#pragma once

#include "ctl/client.h"

/* Times launches of the user's program cold, prefetched and warm, evicting only its own files. */
int measure_run(const Invocation *invocation);
