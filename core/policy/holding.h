/* Keeps the holder in step with the best part of the plan, and knows what it holds. How much that
 * may be is for the governor to say. It belongs to the main thread. */
#pragma once

#include "policy/prefetcher.h"

typedef struct Holding Holding;

/* `on_start` is called when pages are about to be held, and none were. */
Holding *holding_new(Prefetcher *prefetcher, void (*on_start)(void *data), void *data);
/* Every job must have come back. */
void holding_free(Holding *holding);

/* The best of the plan's items that could be held, within the budget for that. */
Plan *holding_choose(Holding *holding, const Plan *plan);

/* Holds what is cached of those items, and lets go of other files. It reads nothing. */
void holding_update(Holding *holding, const Plan *plan);
/* Whether an update would do anything, even if the plan is the same. */
gboolean holding_is_outdated(const Holding *holding);

/* Lets go of the least valuable files until no more than this is held. Their pages are the first
 * that the kernel evicts, or with `evicts`, they are evicted at once. */
void holding_trim(Holding *holding, guint64 bytes, gboolean evicts);
void holding_forget_file(Holding *holding, preload_file_id id);
/* Call this after each change of the mounts or of the configuration. */
void holding_release_misplaced_files(Holding *holding);
/* Ends the holder, and leaves its pages in the cache. */
void holding_let_go(Holding *holding);
/* Waits until all that has been let go of is closed. FALSE if the holder cannot be ended, and
 * holding_bytes() then still counts its pages. */
gboolean holding_settle(Holding *holding);

/* Call the first while the kernel reclaims, and the second once a cycle. */
void holding_touch(Holding *holding);
void holding_audit(Holding *holding);

/* The holder's news. */
void holding_note_report(Holding *holding, const HolderReply *report);
void holding_note_end(Holding *holding);

gboolean holding_is_active(const Holding *holding);
gboolean holding_is_offering(const Holding *holding);
/* As the holder last counted them. */
guint64 holding_bytes(const Holding *holding);
/* The same, less what it has yet to let go of. */
guint64 holding_kept_bytes(const Holding *holding);
/* About how much of a footprint is not held. */
guint64 holding_bytes_beyond(const Holding *holding, const Footprint *footprint);
/* Why an offer found that a file must not be held, as a phrase, or NULL. */
const char *holding_file_refusal(const Holding *holding, const File *file);
