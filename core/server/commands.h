/* Carries out each request that arrives on the control socket, after checking that its sender is
 * allowed to make it. It is called on the main thread. */
#pragma once

#include "server/server.h"
#include "server/target.h"

/* A RequestFunc, whose data is a ControlTarget. */
void commands_handle(void *data, Client *client, char *const *words);
