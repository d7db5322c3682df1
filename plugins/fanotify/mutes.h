/* Counts the starts of each program, and has the kernel drop those that are not worth hearing of.
 * For the main thread. */
#pragma once

#include "execs.h"

typedef struct Mutes Mutes;

/* `group_fd` is the fanotify group. `burst` is the option of that name. */
Mutes *mutes_new(int group_fd, guint burst);
void mutes_free(Mutes *mutes);

/* Counts a start of the file that is open at `fd`, and mutes it if that is due. With `cold_only`,
 * no start of a cached program is wanted. Returns whether it is the first start of its period. */
gboolean mutes_add_start(Mutes *mutes, int fd, const ExecFile *file, gboolean cold_only);

/* Ends the mutes if their time is up. Returns the monotonic time in microseconds at which to call
 * again, or G_MAXINT64. */
gint64 mutes_expire(Mutes *mutes);
void mutes_end(Mutes *mutes);
