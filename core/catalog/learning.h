/* How launches change a footprint, and when another is worth tracing. For the main thread. */
#pragma once

#include "catalog/observation.h"

/* A confidence above this means that most launches use the thing. */
#define MOST_LAUNCHES 0.5F
/* The fewest launches from which "most of the time" can be told from "once". */
#define LAUNCHES_TO_JUDGE 3
/* Up to this many launches, a share is the paper's plain one. Later, older launches fade, so that
 * four launches in a row outweigh any history. */
#define MEMORY_LAUNCHES 5
/* Apps number their logs and session files, and their launches vary a little. So a change in less
 * than this part of an app's bytes is no upgrade, and no other kind of launch. */
#define MINOR_CHANGE_DIVISOR 50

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
