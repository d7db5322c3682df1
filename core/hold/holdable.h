/* Decides on which mounts pages may be held. The main thread uses it.
 *
 * An unmount never waits for us, but the kernel finishes it, and writes the last data, only when we
 * have let go a moment later. So we stay off whatever somebody is likely to unplug or copy at once.
 */
#pragma once

#include "machine/filesystems.h"

typedef struct Holdable Holdable;

/* Takes note of what is mounted now, as the system's own. */
Holdable *holdable_new(const Filesystems *filesystems);
void holdable_free(Holdable *holdable);

gboolean holdable_accepts(Holdable *holdable, const Config *config, const char *path);

/* Call this after each change of the mount table. Returns whether an accepted mount has gone. */
gboolean holdable_note_change(Holdable *holdable);
