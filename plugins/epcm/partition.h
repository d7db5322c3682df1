/* One partition of the trie (Kroeger and Long, section 2.2): a file, and all the sequences that
 * were seen to follow it. */
#pragma once

#include <glib.h>
#include <stdbool.h>

typedef struct File File;

/* The root is node 0, and nobody's child, so 0 also stands for "none". */
typedef guint16 NodeIndex;

typedef struct {
    File *file; /* a reference; NULL for the root */
    guint32 count;
    NodeIndex child, sibling; /* the most recently seen first */
} Node;

typedef struct {
    Node *nodes;
    guint16 size;
    guint32 epoch; /* changes whenever nodes are renumbered */
} Partition;

/* `bytes` is the running total of the memory that the model holds. */
void partition_clear(Partition *partition, gsize *bytes);
/* Counts one use of the root file, making the root if need be. */
void partition_enter(Partition *partition, gsize *bytes);
NodeIndex partition_find(const Partition *partition, NodeIndex parent, const File *file);
/* Counts a visit to an existing child, and returns it; 0 if there is none. */
NodeIndex partition_visit(Partition *partition, NodeIndex parent, const File *file);
/* Adds a child with a count of 1. There must be room. */
NodeIndex partition_add(Partition *partition, NodeIndex parent, File *file, gsize *bytes);
/* Drops the nodes of forgotten files or, if there are none, halves every count and drops the nodes
 * that reach 0. Returns the new index of node `keep`, or -1 if that was dropped. */
int partition_make_room(Partition *partition, NodeIndex keep, gsize *bytes);
