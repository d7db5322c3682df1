/* The state file on disk: its lock, loading whatever is there, and saving without risk. The main
 * thread calls it, and it writes on a thread of its own. */
#pragma once

#include "pipeline/pipeline.h"

typedef struct Store Store;

/* `error` is NULL after a success. */
typedef void (*SavedFunc)(void *data, const GError *error);

/* Creates the directory and takes the lock. An empty path keeps no state. */
Store *store_open(const char *path, GError **error);
void store_free(Store *store);

/* NULL if no state is kept. */
const char *store_path(const Store *store);
/* Why the last save failed, or NULL. */
const char *store_problem(const Store *store);
/* Whether it failed, and another try could succeed. */
gboolean store_will_retry(const Store *store);

/* Fills an empty pipeline with all that can be read. Trouble is logged, and is never fatal. */
void store_load(Store *store, Pipeline *pipeline);

/* Takes the sections and writes them on another thread, after any save in progress. `done` may be
 * NULL, and runs on the main loop. */
void store_save(Store *store, GHashTable *sections, SavedFunc done, void *data);
/* Waits until every save has ended. */
void store_flush(Store *store);

/* Deletes the copies that were set aside, since they hold what the user wants forgotten. Adds
 * their paths to the array. */
void store_erase_copies(Store *store, GPtrArray *deleted);
