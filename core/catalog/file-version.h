/* Tells a file that has been replaced, whose learned ranges are void, from one that has only been
 * written to, linked or touched. It gets data and makes no system call, so any thread may use it.
 */
#pragma once

#include <glib.h>

/* With a change_hash of 0, the file has not been looked at. `pages` is then what a profile expects,
 * or 0. */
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

/* FileVersion.pages for a file of this size. */
guint32 version_pages(guint64 size_bytes);

/* `now` must have the places of the same two pages as `before`. */
gboolean version_was_replaced(const FileVersion *before, const FileVersion *now);
