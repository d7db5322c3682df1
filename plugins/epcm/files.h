/* The files that the model knows, within its memory cap. Forgetting one takes no search: it loses
 * its id and its partitions, and the nodes that still point to it no longer count. The host calls
 * the plugin on its main thread only. */
#pragma once

#include "partition.h"
#include "preload-plugin.h"

typedef struct {
    GHashTable *by_id;
    GQueue by_age; /* the least recently used first */
    gsize bytes, max_bytes;
} Files;

void files_init(Files *files, gsize max_bytes);
void files_clear(Files *files);
File *files_find(const Files *files, preload_file_id id);
/* A new file is taken to be `app`'s own, and the most recently used. */
File *files_ensure(Files *files, preload_file_id id, preload_app_id app);
void files_touch(Files *files, File *file);
void files_forget(Files *files, File *file);
/* Forgets the files that no other app has used. */
void files_forget_app(Files *files, preload_app_id app);
/* Forgets the least recently used files until the rest fit. */
void files_trim(Files *files);
