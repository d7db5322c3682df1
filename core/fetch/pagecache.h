/* Asks the kernel about an open file: what of it is cached, and where it lies. Any thread may call
 * these. */
#pragma once

#include <glib.h>
#include <sys/stat.h>

/* The bytes of a range, inside the file, that are neither cached nor on their way. -1 if the kernel
 * will not say, as it will not to a user who neither owns the file nor may write to it. */
gint64 pagecache_missing(int fd, const struct stat *status, guint64 offset, guint64 length);

/* The same through cachestat(2) alone, which unlike mincore(2) counts reads in flight. */
gint64 pagecache_unrequested(int fd, guint64 offset, guint64 length);

/* Appends the cached parts of a range to an array of struct preload_range, as whole pages, and
 * returns the bytes of the rest. Where the kernel will not say, all of it counts as cached. */
guint64 pagecache_add_cached(GArray *ranges, int fd, guint64 offset, guint64 length);

/* The same for a whole file, with the pages that the kernel has reclaimed since they were read, as
 * far as it remembers them. Before Linux 6.5 it tells of none. */
void pagecache_add_read(GArray *ranges, int fd, guint64 size_bytes);

/* A mapping of part of a file, through which pages can be waited for and looked at. Unlike a read,
 * that does not mark them as accessed. */
typedef struct {
    char *map; /* MAP_FAILED if the file cannot be mapped */
    guint64 offset, length;
    int sink_fd;
} PageProbe;

PageProbe pagecache_probe(int fd, guint64 offset, guint64 length);
void pagecache_probe_clear(PageProbe *probe);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(PageProbe, pagecache_probe_clear)

/* Waits for the page with this byte of the file, and maps it. Returns its address, or NULL. */
const char *pagecache_probe_touch(const PageProbe *probe, guint64 offset);

/* The position of a byte on its device, and how many bytes run on from there without a jump.
 * FALSE if the filesystem does not tell. */
gboolean pagecache_locate(int fd, guint64 offset, guint64 *position, guint64 *contiguous);

/* What the calling thread has read from storage so far, metadata included. */
guint64 thread_read_bytes(void);
