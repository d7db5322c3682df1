/* Checks that nobody else can have changed a file that the daemon is about to obey. It keeps no
 * state of its own, so any thread may call it. */
#pragma once

#include <glib.h>

/* As root, fails unless only root could have changed the file or any directory on the way to it.
 * Any other user already trusts whatever they can be made to load, so for them it succeeds. */
gboolean trust_check(const char *path, GError **error);
