/* Sends a request to the daemon, and reads its answer. It runs in preloadctl, which has one
 * thread. */
#pragma once

#include <json-glib/json-glib.h>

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
} Invocation;

/* The reply, or NULL with CORE_ERROR_UNAVAILABLE if no daemon answers. */
JsonNode *client_ask(const Invocation *invocation, const char *const *words, GError **error);
/* The same for a command that takes an app. `extra` may be NULL. */
JsonNode *client_ask_about(const Invocation *invocation, const char *command, const char *app,
                           const char *extra, GError **error);

/* Prints the error, and returns the exit status for it. */
int client_complain(const GError *error);
void print_json(JsonNode *node);

/* Members by dotted path, such as "fetch.pending". What is missing is NULL or 0. */
JsonNode *reply_find(JsonNode *node, const char *path);
const char *reply_text(JsonNode *node, const char *path);
double reply_number(JsonNode *node, const char *path);
gboolean reply_flag(JsonNode *node, const char *path);
/* The elements of an array; a NULL path is the node itself. */
guint reply_length(JsonNode *node, const char *path);
JsonNode *reply_element(JsonNode *node, const char *path, guint index);

/* A member as "1.5 MiB", "2 apps" or "0.3%", in a struct so that it can be an argument. */
typedef struct {
    char text[48];
} Phrase;
Phrase reply_size(JsonNode *node, const char *path);
Phrase reply_count(JsonNode *node, const char *path, const char *noun);
Phrase reply_percent(JsonNode *node, const char *path);
#define SIZE(node, path) (reply_size(node, path).text)
#define COUNT(node, path, noun) (reply_count(node, path, noun).text)
#define PERCENT(node, path) (reply_percent(node, path).text)
