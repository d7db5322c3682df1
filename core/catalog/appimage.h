/* An AppImage mounts itself anew at each launch, on a folder such as /tmp/.mount_EditorQ3xz9a. So
 * the catalog knows a file in it as APP/.mount_/PATH, which leads nowhere. Any thread may call
 * these. */
#pragma once

#include <string.h>

#define APPIMAGE_FOLDER "/.mount_"

/* The part of a path that lies in such a mount, with its slash, or NULL. */
static inline const char *appimage_inner_path(const char *path)
{
    const char *folder = strstr(path, APPIMAGE_FOLDER);

    return folder ? strchr(folder + 1, '/') : NULL;
}
