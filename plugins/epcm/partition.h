/* One partition of the trie (Kroeger and Long, section 2.2): a file, and all the sequences that
 * were seen to follow it. The host calls the plugin on its main thread only. */
#pragma once

#include <glib.h>
#include <stdbool.h>

#include "preload-plugin.h"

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

/* The model keeps two tries. */
typedef enum {
    TRIE_ALL,   /* every open, as in the paper */
    TRIE_FIRST, /* only a job's first open of each file: those that can find it uncached */
    TRIES,
} Trie;

struct File {
    preload_file_id id; /* 0 once forgotten */
    preload_app_id app; /* the only app that has used it, or 0 */
    guint references;
    guint64 offset, length;
    Partition partitions[TRIES];
    GList link; /* in Files.by_age */
};

/* With its hash table slot, and the allocator's headers for it and its partitions. */
#define FILE_COST_BYTES (sizeof(File) + 80)

File *file_ref(File *file);
/* NULL is allowed. */
void file_unref(File *file, gsize *bytes);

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
