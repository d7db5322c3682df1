/* Sends a request to the daemon, and reads its answer. It runs in preloadctl, which has one
 * thread. */
#pragma once

#include "lab/formats/reply.h"

enum {
    EXIT_USAGE = 2,
    EXIT_NO_DAEMON = 3
};

/* What the command line said before and around the command. */
typedef struct {
    char *socket; /* NULL for the user's own daemon, or else the system's */
    gboolean json;
    gboolean all;     /* forget --all, never --all */
    gboolean undo;    /* always --undo, never --undo */
    gboolean verbose; /* status --verbose */
    gboolean files;   /* explain --files */
    char *html;       /* report --html */
    int runs;         /* measure --runs */
    int settle_ms;    /* measure --settle */
    char **arguments;
} CtlInvocation;

/* The reply, or NULL with CORE_ERROR_UNAVAILABLE if no daemon answers. */
JsonNode *client_ask(const CtlInvocation *invocation, const char *const *words, GError **error);
/* The same for a command that takes an app. `extra` may be NULL. */
JsonNode *client_ask_about(const CtlInvocation *invocation, const char *command, const char *app,
                           const char *extra, GError **error);

/* Prints the error, and returns the exit status for it. */
int client_complain(const GError *error);
void print_json(JsonNode *node);
