#include "catalog/file-version.h"

#include "catalog/footprint.h"

guint32 version_pages(guint64 size_bytes)
{
    return (guint32)MIN((size_bytes + PAGE_BYTES - 1) / PAGE_BYTES, G_MAXUINT32);
}

gboolean version_was_replaced(const FileVersion *before, const FileVersion *now)
{
    if (now->inode_hash != before->inode_hash)
        return TRUE;

    /* A rewrite in place keeps the inode, but truncates the file and so gives it new blocks. A
     * database keeps most of its blocks, even on a filesystem that copies on write. */
    gboolean all_moved = TRUE;
    for (guint i = 0; i < G_N_ELEMENTS(now->places); i++)
        all_moved &= before->places[i] != 0 && now->places[i] != before->places[i];

    /* The new blocks may happen to be the old ones, and some filesystems do not tell. */
    gboolean resized = now->pages <= before->pages / 2 || now->pages / 2 >= before->pages;
    return all_moved || (resized && now->pages != before->pages);
}
