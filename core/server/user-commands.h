/* The commands by which people say what they want of an app: warm, forget, always and never. An
 * ordinary user may use all but `always`, on what is their own. For the main thread. */
#pragma once

#include "server/call.h"

void user_command_warm(Call *call);
void user_command_forget(Call *call);
void user_command_forget_all(Call *call);
/* The third argument is "do" or "undo". */
void user_command_always(Call *call);
void user_command_never(Call *call);
/* Its one argument is the same. */
void user_command_never_all(Call *call);
