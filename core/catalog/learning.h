/* How launches change a footprint, and when another is worth tracing. For the main thread. */
#pragma once

#include "catalog/observation.h"

/* Folds one launch in, or the late part of the last one. */
void footprint_learn(Footprint *footprint, Catalog *catalog, const ObservedLaunch *launch,
                     double wall_s);

/* Raises the confidence of all that `other` has, as the last of so many launches would, and lowers
 * none. */
void footprint_raise(Footprint *footprint, Catalog *catalog, const Footprint *other,
                     guint launches);

/* The bytes that most launches of `footprint` read within model.window, and most of `other` do
 * not. */
guint64 footprint_bytes_beyond(const Footprint *footprint, const Footprint *other);

/* A file has been rewritten since it was learned. That is taken for an upgrade, unless
 * it is the user's own and a small part of the whole, like the settings that an app saves. */
void footprint_note_change(Footprint *footprint, preload_file_id file, gboolean is_users_own);

/* Whether there is more to learn, so that the next launch should be traced. */
gboolean footprint_wants_trace(const Footprint *footprint, guint in_progress, double wall_s);
