/* One job's place in one trie: the contexts that it is in, and the files forecast for it. The host
 * calls the plugin on its main thread only. */
#pragma once

#include "files.h"

/* A partition must fit in one saved record, at three values a node. */
#define MAX_PARTITION_NODES 256

typedef enum {
    MODE_SUCCESSOR,
    MODE_PCM,
    MODE_EPCM,
} Mode;

typedef struct {
    Mode mode;
    guint partition_nodes;
    guint order;
    double threshold;
    bool threshold_each_step; /* rather than for the whole path */
    bool jump;
    guint lookahead_files;
} Rules;

/* The job's last `order` files, as a node of the partition of the first of them. */
typedef struct {
    File *root; /* a reference */
    guint32 epoch;
    NodeIndex node;
    guint16 order;
} Context;

typedef struct {
    Trie trie;
    const Rules *rules;
    GArray *contexts; /* Context, the longest first */
    GArray *awaited;  /* preload_file_id: forecast and not yet used, in the order expected */
    guint window;     /* how many files to forecast ahead */
} Track;

typedef struct {
    const File *file;
    double probability;
} Guess;

void track_init(Track *track, Trie trie, const Rules *rules);
void track_clear(Track *track, gsize *bytes);
/* Starts afresh, as for a new job. */
void track_reset(Track *track, gsize *bytes);
void track_learn(Track *track, File *file, gsize *bytes);
/* Appends to `guesses` what to fetch now that `file` was used: the likeliest next file, and then
 * those further ahead that were not forecast already. */
void track_forecast(Track *track, const File *file, GArray *guesses);
