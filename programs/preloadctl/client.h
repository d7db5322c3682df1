/* Sends a request to the daemon, and reads its answer. It runs in preloadctl, which has one
 * thread. */
#pragma once

#include "lab/formats/reply.h"
#include "programs/preloadctl/invocation.h"

#define EXIT_NO_DAEMON 3

/* The reply, or NULL with CORE_ERROR_UNAVAILABLE if no daemon answers. */
JsonNode *client_ask(const CtlInvocation *invocation, const char *const *words, GError **error);
/* The same for a command that takes an app. `extra` may be NULL. */
JsonNode *client_ask_about(const CtlInvocation *invocation, const char *command, const char *app,
                           const char *extra, GError **error);

/* Prints the error, and returns the exit status for it. */
int client_complain(const GError *error);
void print_json(JsonNode *node);
