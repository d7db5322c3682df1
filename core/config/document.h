/* One configuration file as a tree, in which every node knows where it was written. Only the main
 * thread uses it. */
#pragma once

#include <glib.h>

typedef struct {
    const struct Document *document;
    guint line, column; /* from 1, in characters */
} Place;

typedef enum {
    NODE_NULL,
    NODE_SCALAR,
    NODE_LIST,
    NODE_MAP
} NodeType;

typedef struct {
    NodeType type;
    Place place;
    char *text;          /* of a scalar or a null, as written */
    GPtrArray *children; /* a list's items, or a map's keys and values in turn */
    guint size;          /* how many nodes it stands for, with aliases expanded */
} Node;

typedef struct Document {
    char *name;
    char *text;       /* UTF-8, but for the comments of a preload.conf; lines end in '\n' */
    Node *root;       /* NULL if the file says nothing */
    GPtrArray *nodes; /* owns them all, since aliases share them */
} Document;

/* It has no text and no root yet. */
Document *document_new(const char *name);
void document_free(Document *document);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Document, document_free)

Node *node_new(Document *document, NodeType type, const char *text, Place place);

static inline guint map_length(const Node *map)
{
    return map->children->len / 2;
}

static inline Node *map_key(const Node *map, guint entry)
{
    return map->children->pdata[2 * (gsize)entry];
}

static inline Node *map_value(const Node *map, guint entry)
{
    return map->children->pdata[2 * (gsize)entry + 1];
}

/* The place of a byte of the document's text. */
Place place_at_offset(const Document *document, gsize offset);

/* Sets "FILE:LINE:COLUMN: cause", then the line and a caret on lines of their own. Gives FALSE. */
gboolean fail_at(GError **error, Place place, const char *format, ...) G_GNUC_PRINTF(3, 4);
void warn_at(Place place, const char *format, ...) G_GNUC_PRINTF(2, 3);
