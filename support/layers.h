/* The files behind a container's overlay. Its mount comes and goes with each run, and the daemon
 * may never see it. Its layers stay, and their pages are the ones that it reads.
 *
 * For the main thread. Within a task, a call that would wait for a disk fails: see tasks.h. */
#pragma once

#include "hostfs.h"

typedef struct Layers Layers;

/* `owner` is the user who could have mounted it. Anybody but root may have spelled its folders in
 * another namespace, so theirs are believed only where they could reach them on the host. */
Layers *layers_new(const HostFs *hostfs, const Mount *overlay, uid_t owner);
void layers_free(Layers *layers);

/* Whether the host can see any of them. */
gboolean layers_are_visible(const Layers *layers);

/* The host path of what the overlay has at a path from its top, or NULL. A folder may be in several
 * layers, and gets the lowest, which changes least. */
char *layers_find(Layers *layers, const char *fs_path);
