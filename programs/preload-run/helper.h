/* All of preload-run's work is done by a helper: another process, which the command cannot wait
 * for, and which has none of its descriptors and not its terminal. */
#pragma once

/* Starts it, and returns when this process may become the command. That is after two seconds at
 * most, whatever has become of the helper. `profile` may be NULL. */
void helper_start(const char *profile, char *const *command);
