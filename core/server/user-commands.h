/* The commands by which people say what they want of an app: warm, forget, always and never. An
 * ordinary user may use all but `always`, on what is their own. For the main thread. */
#pragma once

#include "server/call.h"

void wish_warm(Call *call);
void wish_forget(Call *call);
void wish_forget_all(Call *call);
/* The third argument is "do" or "undo". */
void wish_always(Call *call);
void wish_never(Call *call);
/* Its one argument is the same. */
void wish_never_all(Call *call);
