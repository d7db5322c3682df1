/* Which names of files an ordinary user may be shown. A user's launch can teach names that the user
 * cannot reach: through a setuid program, a profile, or an update. So before a reply lists files, a
 * worker looks each one up with the user's rights. For the main thread. */
#pragma once

#include "server/call.h"

/* Returns TRUE if the command may go on: the caller is trusted, or Call.reachable is set. Otherwise
 * the call has been taken, and `command` is run again once the files of `app`, or of all the user's
 * apps if that is NULL, have been looked up. */
gboolean file_names_check(Call *call, const App *app, void (*command)(Call *call));

/* The same, but Call.reachable gets the name of each file that the user finds in a folder's tree.
 */
gboolean file_names_list(Call *call, const char *path, void (*command)(Call *call));
