/* Fetches profiles with no daemon, no plugin and no privilege. It is the daemon's planner and
 * fetch engine around a catalog of its own. It runs the main loop while it waits. */
#pragma once

#include "profile/profile.h"

typedef struct Warmer Warmer;

/* `root` goes before each path, and no link leads out of it. It is "" for none. */
Warmer *warmer_new(const char *root, gboolean uses_remote, GError **error);
void warmer_free(Warmer *warmer);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Warmer, warmer_free)

void warmer_add(Warmer *warmer, const ProfileApp *from, gboolean ignores_sizes);

typedef struct {
    guint files, absent_files; /* the absent include those that this user may not read */
    guint64 bytes;             /* of the files that are there */
    guint64 fetched_bytes;
    guint64 uncached_bytes; /* that had no room, or were gone again at the end */
    guint64 room_bytes;
    const char *silent_mount; /* that stopped answering, which leaves the rest unknown; or NULL */
} Warmth;

typedef void (*WarmProgress)(void *data, guint64 done_bytes, guint64 all_bytes);

/* Reads at full depth, follows files that have moved, and returns when all is cached, or when
 * nothing has answered for `patience_s`. */
Warmth warmer_fetch_all(Warmer *warmer, double patience_s, WarmProgress progress, void *data);

/* The same in the order of first use, and with room left for a command that is starting. */
void warmer_fetch_beside(Warmer *warmer);

/* Fetches in the order of first use, as for a program that is starting. It returns at once. */
void warmer_begin_launch(Warmer *warmer, guint64 most_bytes);
/* Waits until that has asked for all. */
void warmer_await(Warmer *warmer);

/* Fills in where the names of an app lie on this disk, if they are cached. It needs root. */
void warmer_find_blocks(Warmer *warmer, ProfileApp *app);
