/* Builds a Document from libyaml's events. Its own tree builder has no caps, keeps duplicate keys
 * and lets aliases form loops. */
#include <yaml.h>

#include "config/caps.h"
#include "config/readers.h"

/* To YAML an unquoted !/usr/sbin/ is a tag, and [/usr/, !/] an error. So the '!' of each "!/" goes
 * through the parser as this noncharacter, U+FDD0, which leaves the columns as they were. */
#define BANG_STAND_IN "\xef\xb7\x90"
#define CORE_TAG_PREFIX "tag:yaml.org,2002:"

typedef struct {
    Document *document;
    yaml_parser_t parser;
    GHashTable *anchors; /* name -> Node */
    Node *open[CONFIG_MAX_DEPTH];
    guint depth;
    guint node_count;
    guint document_count;
} Reader;

G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(yaml_event_t, yaml_event_delete)

static char *replace_all(const char *text, const char *old, const char *replacement)
{
    GString *result = g_string_new(NULL);

    while (*text) {
        if (strncmp(text, old, strlen(old)) == 0) {
            g_string_append(result, replacement);
            text += strlen(old);
        } else {
            g_string_append_c(result, *text++);
        }
    }
    return g_string_free(result, FALSE);
}

static Place place_of(const Reader *reader, yaml_mark_t mark)
{
    return (Place){reader->document, (guint)mark.line + 1, (guint)mark.column + 1};
}

static gboolean fail_syntax(const Reader *reader, GError **error)
{
    const yaml_parser_t *parser = &reader->parser;
    Place place = place_of(reader, parser->problem_mark);
    const char *problem = parser->problem ? parser->problem : "out of memory";

    if (!parser->context)
        return fail_at(error, place, "bad YAML: %s", problem);

    const char *text = reader->document->text;
    gsize position = MIN(parser->problem_mark.index, (gsize)g_utf8_strlen(text, -1));
    const char *hint = "";
    if (*g_utf8_offset_to_pointer(text, (glong)position) == '\t')
        hint = "; indent with spaces, not tabs";
    else if (strstr(parser->context, "an alias") || strstr(parser->context, "a tag"))
        hint = "; put quotes around a value that begins with * or !";
    return fail_at(error, place, "bad YAML: %s (%s from line %zu)%s", problem, parser->context,
                   parser->context_mark.line + 1, hint);
}

static gboolean attach(Reader *reader, Node *node, Place place, GError **error)
{
    reader->node_count += node->size;
    if (reader->node_count > CONFIG_MAX_NODES)
        return fail_at(error, place, "more than the limit of %d keys and values, aliases expanded",
                       CONFIG_MAX_NODES);
    for (guint i = 0; i < reader->depth; i++)
        reader->open[i]->size += node->size;
    if (reader->depth == 0) {
        reader->document->root = node;
        return TRUE;
    }

    Node *parent = reader->open[reader->depth - 1];
    if (parent->type == NODE_MAP && parent->children->len % 2 == 0 && !node->text)
        return fail_at(error, place, "a key must be a word, not a list or a mapping");
    g_ptr_array_add(parent->children, node);
    return TRUE;
}

static gboolean add_node(Reader *reader, Node *node, const yaml_char_t *anchor,
                         const yaml_char_t *tag, GError **error)
{
    if (tag && !g_str_has_prefix((const char *)tag, CORE_TAG_PREFIX))
        return fail_at(error, node->place,
                       "'%s' reads as a YAML tag; to reject a prefix, write !/ with no space",
                       (const char *)tag);
    if (anchor)
        g_hash_table_insert(reader->anchors, g_strdup((const char *)anchor), node);
    return attach(reader, node, node->place, error);
}

static gboolean add_scalar(Reader *reader, const yaml_event_t *event, Place place, GError **error)
{
    static const char *const nulls[] = {"", "~", "null", "Null", "NULL", NULL};
    const char *value = (const char *)event->data.scalar.value;

    if (event->data.scalar.length > CONFIG_MAX_TEXT_BYTES)
        return fail_at(error, place, "a value is longer than the limit of %d bytes",
                       CONFIG_MAX_TEXT_BYTES);
    if (strlen(value) != event->data.scalar.length)
        return fail_at(error, place, "a value holds a NUL character");

    g_autofree char *text = replace_all(value, BANG_STAND_IN, "!");
    gboolean is_null = event->data.scalar.plain_implicit && g_strv_contains(nulls, text);
    Node *node = node_new(reader->document, is_null ? NODE_NULL : NODE_SCALAR, text, place);
    return add_node(reader, node, event->data.scalar.anchor, event->data.scalar.tag, error);
}

static gboolean add_alias(Reader *reader, const char *anchor, Place place, GError **error)
{
    Node *node = g_hash_table_lookup(reader->anchors, anchor);

    if (!node)
        return fail_at(error, place, "the alias *%s has no anchor; put quotes around a pattern",
                       anchor);
    for (guint i = 0; i < reader->depth; i++) {
        if (reader->open[i] == node)
            return fail_at(error, place, "the alias *%s makes a loop", anchor);
    }
    return attach(reader, node, place, error);
}

static gboolean open_collection(Reader *reader, NodeType type, const yaml_char_t *anchor,
                                const yaml_char_t *tag, Place place, GError **error)
{
    if (reader->depth == CONFIG_MAX_DEPTH)
        return fail_at(error, place, "nested deeper than the limit of %d levels", CONFIG_MAX_DEPTH);

    Node *node = node_new(reader->document, type, NULL, place);
    if (!add_node(reader, node, anchor, tag, error))
        return FALSE;
    reader->open[reader->depth++] = node;
    return TRUE;
}

/* `<<: *base` brings in the keys that the mapping lacks. */
static gboolean merge(Node *map, guint entry, GHashTable *keys, GError **error)
{
    const Node *base = map_value(map, entry);

    if (base->type != NODE_MAP)
        return fail_at(error, map_key(map, entry)->place, "<< takes one mapping");
    g_ptr_array_remove_range(map->children, 2 * entry, 2);
    for (guint i = 0; i < map_length(base); i++) {
        if (g_hash_table_contains(keys, map_key(base, i)->text))
            continue;
        g_ptr_array_add(map->children, map_key(base, i));
        g_ptr_array_add(map->children, map_value(base, i));
    }
    return TRUE;
}

static gboolean close_map(Node *map, GError **error)
{
    g_autoptr(GHashTable) keys = g_hash_table_new(g_str_hash, g_str_equal);

    for (guint i = 0; i < map_length(map); i++) {
        Node *key = map_key(map, i);
        const Node *first = g_hash_table_lookup(keys, key->text);
        if (first)
            return fail_at(error, key->place, "duplicate key '%s', first given on line %u",
                           key->text, first->place.line);
        g_hash_table_insert(keys, key->text, key);
    }
    for (guint i = 0; i < map_length(map); i++) {
        if (g_str_equal(map_key(map, i)->text, "<<"))
            return merge(map, i, keys, error);
    }
    return TRUE;
}

static gboolean handle_event(Reader *reader, const yaml_event_t *event, GError **error)
{
    Place place = place_of(reader, event->start_mark);

    switch (event->type) {
    case YAML_DOCUMENT_START_EVENT:
        return reader->document_count++ == 0 ||
               fail_at(error, place, "a second YAML document: the file must hold only one");
    case YAML_SCALAR_EVENT:
        return add_scalar(reader, event, place, error);
    case YAML_ALIAS_EVENT:
        return add_alias(reader, (const char *)event->data.alias.anchor, place, error);
    case YAML_SEQUENCE_START_EVENT:
        return open_collection(reader, NODE_LIST, event->data.sequence_start.anchor,
                               event->data.sequence_start.tag, place, error);
    case YAML_MAPPING_START_EVENT:
        return open_collection(reader, NODE_MAP, event->data.mapping_start.anchor,
                               event->data.mapping_start.tag, place, error);
    case YAML_SEQUENCE_END_EVENT:
        reader->depth--;
        return TRUE;
    case YAML_MAPPING_END_EVENT:
        return close_map(reader->open[--reader->depth], error);
    default:
        return TRUE;
    }
}

static gboolean read_events(Reader *reader, GError **error)
{
    for (;;) {
        g_auto(yaml_event_t) event = {0};

        if (!yaml_parser_parse(&reader->parser, &event))
            return fail_syntax(reader, error);
        if (event.type == YAML_STREAM_END_EVENT)
            return TRUE;
        if (!handle_event(reader, &event, error))
            return FALSE;
    }
}

/* libyaml gives no line for a bad character, and takes quadratic time over %TAG directives. */
static const char *find_flaw(const char *text, const char **at)
{
    if (!g_utf8_validate(text, -1, at))
        return "this is not valid UTF-8";
    for (*at = text; **at; *at = g_utf8_next_char(*at)) {
        gunichar character = g_utf8_get_char(*at);

        if ((g_unichar_iscntrl(character) && character != '\t' && character != '\n') ||
            character == 0xfffe || character == 0xffff ||
            character == g_utf8_get_char(BANG_STAND_IN) || character == 0x2028 ||
            character == 0x2029)
            return "a control character";
        if ((*at == text || (*at)[-1] == '\n') && strncmp(*at, "%TAG", strlen("%TAG")) == 0)
            return "%TAG directives are not supported";
    }
    return NULL;
}

gboolean yaml_read(Document *document, GError **error)
{
    const char *at = NULL;
    const char *flaw = find_flaw(document->text, &at);
    if (flaw)
        return fail_at(error, place_at_offset(document, (gsize)(at - document->text)), "%s", flaw);

    g_autofree char *input = replace_all(document->text, "!/", BANG_STAND_IN "/");
    g_autoptr(GHashTable) anchors = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    Reader reader = {.document = document, .anchors = anchors};

    if (!yaml_parser_initialize(&reader.parser))
        return fail_syntax(&reader, error);
    yaml_parser_set_input_string(&reader.parser, (const unsigned char *)input, strlen(input));
    gboolean sound = read_events(&reader, error);
    yaml_parser_delete(&reader.parser);
    return sound;
}
