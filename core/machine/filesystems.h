/* The daemon's view of the mounts: which paths are worth learning and fetching, and what they lie
 * on. It belongs to the main thread, and never touches a path that it is asked about. */
#pragma once

#include "config/config.h"
#include "machine/volume.h"

typedef struct Filesystems Filesystems;

/* Follows mounts and unmounts from the main loop. */
Filesystems *filesystems_new(const char *proc_root);
void filesystems_free(Filesystems *filesystems);

/* The mount of an accepted path, valid until the main loop next runs, or NULL. */
const Mount *filesystems_accept(const Filesystems *filesystems, const Config *config,
                                const char *path);

/* Why the files of a mount are passed over, as a phrase. NULL if they are not, if they are in
 * memory anyway, or if `mount` is NULL. */
const char *filesystems_refusal(const Config *config, const Mount *mount);

/* It is valid until the next call with another system.sysroot. */
VolumeFinder *filesystems_finder(const Filesystems *filesystems, const Config *config);

/* A new reference to what lies under a mount. Never NULL. */
Volume *filesystems_volume(const Filesystems *filesystems, const Config *config,
                           const Mount *mount);

/* The disks of all the volumes that have been asked for, in an array that holds references. */
GPtrArray *filesystems_disks(const Filesystems *filesystems);

/* The present mounts: an array of Mount, which a change replaces. */
GPtrArray *filesystems_mounts(const Filesystems *filesystems);

/* Has one function called after each change of the mount table, and then another for each new mount
 * that is not in memory. */
void filesystems_watch(Filesystems *filesystems, void (*changed)(void *data),
                       void (*mounted)(void *data, const Mount *mount), void *data);

/* Rises with each change of the mount table. */
guint filesystems_generation(const Filesystems *filesystems);
