/* Reads parsed JSON by path: a reply of the daemon, or a replay's report, which has the form of the
 * reply to `compare`. It keeps no state. */
#pragma once

#include <json-glib/json-glib.h>

/* Members by dotted path, such as "fetch.pending". A NULL path is the node itself. What is missing
 * is NULL or 0, as is any member of a NULL node. */
JsonNode *reply_find(JsonNode *node, const char *path);
const char *reply_text(JsonNode *node, const char *path);
double reply_number(JsonNode *node, const char *path);
gboolean reply_flag(JsonNode *node, const char *path);
/* A number that may be unknown, which is then NAN. */
double reply_figure(JsonNode *node, const char *path);
/* The member of an object under one key, which may have dots in it. */
JsonNode *reply_member(JsonNode *node, const char *key);

/* The elements of an array. */
guint reply_length(JsonNode *node, const char *path);
JsonNode *reply_element(JsonNode *node, const char *path, guint index);

/* Runs a statement for each element. `break` only ends the turn, as `continue` does. */
#define REPLY_FOREACH(node, path, element)                                                         \
    for (guint element##_index = 0; element##_index < reply_length(node, path); element##_index++) \
        for (JsonNode * (element) = reply_element(node, path, element##_index); (element);         \
             (element) = NULL)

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
