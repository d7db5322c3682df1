/* Hears through fanotify(7) which files of one filesystem any process opens or writes. It keeps no
 * other mount of that filesystem busy. It needs CAP_SYS_ADMIN, and belongs to the main thread. */
#pragma once

#include <glib.h>

typedef struct Watch Watch;

/* Watches the filesystem that is mounted at the folder. */
Watch *watch_new(const char *folder, GError **error);
void watch_free(Watch *watch);

typedef void (*WatchHandler)(void *data, const char *path, gboolean was_written);

/* Tells of what has happened since the last call, except what apps and preload itself did. */
void watch_read(Watch *watch, WatchHandler handler, void *data);
