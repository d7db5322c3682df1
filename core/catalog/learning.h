/* How launches change a footprint, and when another is worth tracing. */
#pragma once

#include "catalog/observation.h"

/* Folds one launch in. */
void footprint_learn(Footprint *footprint, Catalog *catalog, Observation *launch, double wall_s);

/* A file has been rewritten or deleted since it was learned. That is taken for an upgrade, unless
 * it is the user's own and a small part of the whole, like the settings that an app saves. */
void footprint_note_change(Footprint *footprint, preload_file_id file, gboolean is_users_own);

/* Whether there is more to learn, so that the next launch should be traced. */
gboolean footprint_wants_trace(const Footprint *footprint, guint in_progress, double wall_s);
