#include "lab/formats/reply.h"

#include <math.h>

#include "util/text.h"

JsonNode *reply_member(JsonNode *node, const char *key)
{
    if (!node || !JSON_NODE_HOLDS_OBJECT(node))
        return NULL;
    node = json_object_get_member(json_node_get_object(node), key);
    return node && !JSON_NODE_HOLDS_NULL(node) ? node : NULL;
}

JsonNode *reply_find(JsonNode *node, const char *path)
{
    g_auto(GStrv) keys = g_strsplit(path ? path : "", ".", -1);

    for (char **key = keys; *key; key++)
        node = reply_member(node, *key);
    return node;
}

static JsonNode *find_value(JsonNode *node, const char *path)
{
    node = reply_find(node, path);
    return node && JSON_NODE_HOLDS_VALUE(node) ? node : NULL;
}

const char *reply_text(JsonNode *node, const char *path)
{
    return (node = find_value(node, path)) ? json_node_get_string(node) : NULL;
}

double reply_number(JsonNode *node, const char *path)
{
    return (node = find_value(node, path)) ? json_node_get_double(node) : 0;
}

double reply_figure(JsonNode *node, const char *path)
{
    return (node = find_value(node, path)) ? json_node_get_double(node) : NAN;
}

gboolean reply_flag(JsonNode *node, const char *path)
{
    return (node = find_value(node, path)) && json_node_get_boolean(node);
}

guint reply_length(JsonNode *node, const char *path)
{
    node = reply_find(node, path);
    return node && JSON_NODE_HOLDS_ARRAY(node) ? json_array_get_length(json_node_get_array(node))
                                               : 0;
}

JsonNode *reply_element(JsonNode *node, const char *path, guint index)
{
    return json_array_get_element(json_node_get_array(reply_find(node, path)), index);
}

Phrase reply_size(JsonNode *node, const char *path)
{
    g_autofree char *text = text_size((guint64)MAX(reply_number(node, path), 0));
    Phrase size;

    g_strlcpy(size.text, text, sizeof size.text);
    return size;
}

Phrase reply_count(JsonNode *node, const char *path, const char *noun)
{
    double number = reply_number(node, path);
    const char *ending = g_str_has_suffix(noun, "ch") ? "es" : "s";
    Phrase count;

    g_snprintf(count.text, sizeof count.text, "%.0f %s%s", number, noun, number == 1 ? "" : ending);
    return count;
}

Phrase reply_percent(JsonNode *node, const char *path)
{
    double percent = 100 * reply_number(node, path);
    Phrase share = {"<0.001%"};

    if (percent == 0 || percent >= 0.001)
        g_snprintf(share.text, sizeof share.text, "%.*g%%", percent < 10 ? 2 : 3, percent);
    return share;
}
