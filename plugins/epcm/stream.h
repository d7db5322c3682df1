/* The opens of each process tree, kept apart, so that concurrent jobs do not garble the model. The
 * host calls the plugin on its main thread only. */
#pragma once

#include "track.h"

typedef struct {
    Files files;
    Rules rules[TRIES];
    bool follows_first_uses;
    guint64 max_file_bytes;
    GHashTable *streams;
    GQueue streams_by_age; /* the least recently used first */
    guint opened_files;    /* in all the streams' sets */
} Model;

/* Call these with the members above `streams` set. */
void streams_init(Model *model);
void streams_clear(Model *model);
gsize streams_bytes(const Model *model);
/* Learns from a USE event, and appends each Guess that follows from it, in the order of need. */
void streams_use(Model *model, const struct preload_event *event, GArray *guesses);
