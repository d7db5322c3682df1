/* Tells a file that has been replaced, whose learned ranges are void, from one that has only been
 * written to, linked or touched. It gets data and makes no system call, so any thread may use it.
 */
#pragma once

#include <glib.h>

/* All zeros means that the file has not been looked at. */
typedef struct {
    guint32 change_hash; /* of the change time, which moves whatever is done to the file */
    guint32 inode_hash;  /* of the inode's number and birth time */
    guint32 pages;
    /* Hashes of where its first and its middle page lie on the disk, or 0 where that is unknown. */
    guint16 places[2];
} FileVersion;

static inline gboolean version_is_known(const FileVersion *version)
{
    return version->change_hash != 0;
}

/* `now` must have the places of the same two pages as `before`. */
gboolean version_was_replaced(const FileVersion *before, const FileVersion *now);
