/* Takes an absolute path one name at a time, as the kernel does. The caller looks at each step in
 * its own way, and says where there is a link. No file is touched here, so any thread may use it.
 */
#pragma once

#include <glib.h>

typedef struct {
    GString *walked; /* with no link in it but the last name; "" for the root */
    char *text;      /* what was left to walk at the last link */
    const char *rest;
    guint links;
} PathWalk;

PathWalk path_walk_begin(const char *path);
void path_walk_clear(PathWalk *walk);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(PathWalk, path_walk_clear)

/* Takes the next name, and returns the path so far, which lasts until the next call. ".", a last
 * slash and the end of the path stay where they are. */
const char *path_walk_step(PathWalk *walk);
gboolean path_walk_has_ended(const PathWalk *walk);

/* The last step was a link, so the walk goes on by its target. FALSE after too many links. */
gboolean path_walk_follow(PathWalk *walk, const char *target);
