/* Adds descriptors to GLib's main loop. Only the main thread uses it. */
#pragma once

#include <glib-unix.h>

/* g_unix_fd_add() for a descriptor that is often readable. The callback must not run the loop. */
guint loop_watch_fd(int fd, GUnixFDSourceFunc ready, gpointer data);
