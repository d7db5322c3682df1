/* Decides on which mounts pages may be held. The main thread uses it.
 *
 * A held file is open. What another tool reports as done must be done, so a held mount is honestly
 * busy, and we hold only where a running system has no cause to unmount or remount. */
#pragma once

#include "machine/filesystems.h"

typedef struct Holdable Holdable;

Holdable *holdable_new(const Filesystems *filesystems);
void holdable_free(Holdable *holdable);

/* Why the files of a mount are not held, as a phrase. NULL if they may be. */
const char *holdable_refusal(Holdable *holdable, const Config *config, const Mount *mount);

/* Call this after each change of the mount table or of the configuration. */
void holdable_note_change(Holdable *holdable);

/* Logs what follows for each mount that system.holdmounts names. */
void holdable_announce(Holdable *holdable, const Config *config);
