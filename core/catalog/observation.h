/* What one launch used, gathered from scanners that overlap and differ in how exact they are. */
#pragma once

#include "catalog/catalog.h"

typedef struct Observation Observation;

Observation *observation_new(Catalog *catalog, Sight sight);
void observation_free(Observation *observation);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Observation, observation_free)

/* `use` is an enum preload_use. */
void observation_add(Observation *observation, const char *path, guint use, guint64 offset,
                     guint64 length, uid_t uid);

/* Uses were lost, so that a file's absence proves nothing. */
void observation_mark_incomplete(Observation *observation);
gboolean observation_is_incomplete(const Observation *observation);

/* What minsize is compared with: for each file, the more of what was mapped and what was read. */
guint64 observation_size(const Observation *observation);

/* The launch so far, as a footprint in which every confidence is 1. Valid until the next call. */
const Footprint *observation_resolve(Observation *observation);
