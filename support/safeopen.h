/* Opens a path that a user controls, in two steps: find the inode without opening it or following
 * a link, then open that very inode if it is of a harmless type. Any thread may call these. */
#pragma once

#include <glib.h>
#include <sys/stat.h>

/* Returns an O_PATH descriptor, or -1 with errno set. With `cached_only`, it fails with EAGAIN
 * rather than wait for a disk, and always does so before Linux 5.12. */
int safeopen_look_up(int directory_fd, const char *path, gboolean cached_only);

/* Opens for reading what safeopen_look_up() found, leaving its access time if that is permitted.
 * `mode` is its st_mode. Returns -1 unless it is a regular file or a directory. */
int safeopen_reopen(int path_fd, mode_t mode);
