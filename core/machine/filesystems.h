/* Which paths are worth learning and fetching: the prefix rules and the current mount table. */
#pragma once

#include "config/config.h"
#include "mounts.h"

typedef struct Filesystems Filesystems;

/* Follows mounts and unmounts from the main loop. */
Filesystems *filesystems_new(const char *proc_root);
void filesystems_free(Filesystems *filesystems);

/* The mount of an accepted path, valid until the main loop next runs, or NULL. */
const Mount *filesystems_accept(const Filesystems *filesystems, const Config *config,
                                const char *path);

/* Rises with each change of the mount table. */
guint filesystems_generation(const Filesystems *filesystems);
