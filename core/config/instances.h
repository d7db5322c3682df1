/* Turns what the files say about plugins into instances, once all of them have been read. Only the
 * main thread uses it. */
#pragma once

#include "config/document.h"
#include "config/settings.h"

/* The nodes are borrowed from their documents. */
typedef struct {
    const Node *lists[ROLE_COUNT]; /* the last that was given; NULL for the default */
    GPtrArray *blocks;             /* each `plugins` map, in the order read */
} PluginChoices;

gboolean instances_build(Config *config, const PluginChoices *choices, Loader *loader,
                         GError **error);
