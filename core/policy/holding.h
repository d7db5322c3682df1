/* Keeps the holding process in step with the best part of the plan, and knows what it holds. When
 * to let go is for daemon/memory-watch.c to say. It belongs to the main thread. */
#pragma once

#include "policy/prefetcher.h"

typedef struct Holding Holding;

/* `on_start` is called when pages are about to be held, and none were. */
Holding *holding_new(Prefetcher *prefetcher, Filesystems *filesystems, void (*on_start)(void *data),
                     void *data);
/* The executors must have been stopped. */
void holding_free(Holding *holding);

/* Call this after each change of configuration. It takes a reference. With no holder, nothing is
 * held. */
void holding_configure(Holding *holding, Instance *holder);
Instance *holding_holder(const Holding *holding);

/* The best of the plan's items that could be held, within the budget for that. */
Plan *holding_choose(Holding *holding, const Plan *plan);

/* Holds what is cached of those items, and lets go of other files. It reads nothing. */
void holding_update(Holding *holding, const Plan *plan);
/* Whether an update would do anything, even if the plan is the same. */
gboolean holding_is_outdated(const Holding *holding);

/* Lets go of the least valuable files until no more than this is held. */
void holding_trim(Holding *holding, guint64 bytes);
/* With `for_others`, the pages are to be the first that the kernel evicts. */
void holding_let_go(Holding *holding, gboolean for_others);
/* Waits until all that has been let go of is closed. FALSE if the holding process cannot be ended,
 * and holding_bytes() then still counts its pages. */
gboolean holding_settle(Holding *holding);
/* Lets go for others. While it is suspended, an update holds nothing. */
void holding_suspend(Holding *holding, gboolean suspended);

/* Call the first while the kernel reclaims, and the second once a cycle. */
void holding_touch(Holding *holding);
void holding_audit(Holding *holding);

/* Why a file is fetched and not held, as a phrase, or NULL. `mount` is the one that it is on. */
const char *holding_refusal(const Holding *holding, const File *file, const Mount *mount);

gboolean holding_is_active(const Holding *holding);
/* As the holding process last counted them. */
guint64 holding_bytes(const Holding *holding);
/* About how much of a footprint is not held. */
guint64 holding_bytes_beyond(const Holding *holding, const Footprint *footprint);
