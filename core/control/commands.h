/* What the daemon does for each request. */
#pragma once

#include "control/describe.h"

/* A RequestFunc, whose data is the Daemon. */
void commands_handle(void *daemon, Client *client, char *const *words);
