#include "fetch/pagecache.h"

#include <fcntl.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <preload-plugin.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* Linux 6.5. It has this number everywhere but on Alpha and MIPS. */
#if !defined(SYS_cachestat) && !defined(__alpha__) && !defined(__mips__)
#define SYS_cachestat 451
#endif

static guint64 page_size(void)
{
    return (guint64)getpagesize();
}

static guint64 count_pages(guint64 offset, guint64 length)
{
    return (offset + length - 1) / page_size() - offset / page_size() + 1;
}

/* struct cachestat, in pages. */
typedef struct {
    guint64 cached, dirty, writeback, reclaimed, recently_reclaimed;
} PageCounts;

static gboolean ask_cachestat(int fd, guint64 offset, guint64 length, PageCounts *counts)
{
#ifdef SYS_cachestat
    const guint64 range[2] = {offset, length};

    return syscall(SYS_cachestat, fd, range, counts, 0) == 0;
#else
    return FALSE;
#endif
}

gint64 pagecache_unrequested(int fd, guint64 offset, guint64 length)
{
    guint64 pages = count_pages(offset, length);
    PageCounts counts;

    if (!ask_cachestat(fd, offset, length, &counts))
        return -1;
    return (gint64)MIN((pages - MIN(counts.cached, pages)) * page_size(), length);
}

/* A byte for each page, whose lowest bit is set if it is cached. NULL on failure. */
static unsigned char *read_residency(int fd, guint64 offset, guint64 pages)
{
    g_autofree unsigned char *vector = g_malloc(pages);
    void *map = mmap(NULL, pages * page_size(), PROT_NONE, MAP_SHARED, fd,
                     (off_t)(offset - offset % page_size()));

    if (map == MAP_FAILED)
        return NULL;
    int result = mincore(map, pages * page_size(), vector);
    munmap(map, pages * page_size());
    return result == 0 ? g_steal_pointer(&vector) : NULL;
}

static gint64 ask_mincore(int fd, guint64 offset, guint64 length)
{
    guint64 pages = count_pages(offset, length);
    g_autofree unsigned char *vector = read_residency(fd, offset, pages);
    guint64 missing = 0;

    if (!vector)
        return -1;
    for (guint64 i = 0; i < pages; i++)
        missing += vector[i] & 1 ? 0 : page_size();
    return (gint64)MIN(missing, length);
}

static void add_pages(GArray *ranges, guint64 first_page, guint64 pages)
{
    struct preload_range range = {first_page * page_size(), pages * page_size()};
    struct preload_range *last =
        ranges->len ? &g_array_index(ranges, struct preload_range, ranges->len - 1) : NULL;

    if (last && range.offset <= last->offset + last->length)
        last->length = range.offset + range.length - last->offset;
    else
        g_array_append_val(ranges, range);
}

guint64 pagecache_add_cached(GArray *ranges, int fd, guint64 offset, guint64 length)
{
    guint64 pages = count_pages(offset, length);
    guint64 missing = 0;

    if (pagecache_unrequested(fd, offset, length) == 0) {
        add_pages(ranges, offset / page_size(), pages);
        return 0;
    }
    g_autofree unsigned char *vector = read_residency(fd, offset, pages);
    for (guint64 i = 0; i < pages; i++) {
        if (vector && vector[i] & 1)
            add_pages(ranges, offset / page_size() + i, 1);
        else
            missing += page_size();
    }
    return missing;
}

void pagecache_add_read(GArray *ranges, int fd, guint64 size_bytes)
{
    guint64 all_pages = count_pages(0, size_bytes);
    PageCounts counts;

    /* An overlay's own inode has no pages, and only a mapping reaches those below it. */
    if (!ask_cachestat(fd, 0, size_bytes, &counts) || counts.cached + counts.reclaimed == 0) {
        pagecache_add_cached(ranges, fd, 0, size_bytes);
        return;
    }
    /* The kernel gives only counts, so a stretch is halved until it is full or empty. */
    for (guint64 first = 0, pages = all_pages; first < all_pages;) {
        pages = MIN(pages, all_pages - first);
        if (!ask_cachestat(fd, first * page_size(), pages * page_size(), &counts))
            return;
        guint64 read_pages = counts.cached + counts.reclaimed;
        if (read_pages > 0 && read_pages < pages) {
            pages /= 2;
            continue;
        }
        if (read_pages > 0)
            add_pages(ranges, first, pages);
        first += pages;
        pages *= 2;
    }
}

gint64 pagecache_missing(int fd, const struct stat *status, guint64 offset, guint64 length)
{
    gint64 missing = pagecache_unrequested(fd, offset, length);
    /* overlayfs keeps its pages under another inode, which only a mapping reaches. */
    gboolean may_be_stacked = major(status->st_dev) == 0 && missing == (gint64)length;

    if (missing >= 0 && !may_be_stacked)
        return missing;
    /* O_NOATIME takes the same right as a true answer: without it, mincore() says yes to all. */
    if (!(fcntl(fd, F_GETFL) & O_NOATIME))
        return missing;
    return ask_mincore(fd, offset, length);
}

PageProbe pagecache_probe(int fd, guint64 offset, guint64 length)
{
    PageProbe probe = {.offset = offset - offset % page_size(),
                       .length = length + offset % page_size(),
                       .sink_fd = memfd_create("probe", MFD_CLOEXEC)};

    probe.map = mmap(NULL, probe.length, PROT_READ, MAP_SHARED, fd, (off_t)probe.offset);
    /* With this advice a fault reads nothing ahead, and unmapping marks no page. */
    if (probe.map != MAP_FAILED)
        madvise(probe.map, probe.length, MADV_RANDOM);
    return probe;
}

void pagecache_probe_clear(PageProbe *probe)
{
    if (probe->map != MAP_FAILED)
        munmap(probe->map, probe->length);
    close(probe->sink_fd);
}

const char *pagecache_probe_touch(const PageProbe *probe, guint64 offset)
{
    if (probe->map == MAP_FAILED)
        return NULL;
    /* The kernel reads the byte, so that a file which has shrunk gives an error and no signal. */
    const char *address = probe->map + (offset - probe->offset);
    return pwrite(probe->sink_fd, address, 1, 0) == 1 ? address : NULL;
}

gboolean pagecache_locate(int fd, guint64 offset, guint64 *position, guint64 *contiguous)
{
    union {
        struct fiemap map;
        char room[sizeof(struct fiemap) + sizeof(struct fiemap_extent)];
    } query = {.room = {0}};
    const struct fiemap_extent *extent = query.map.fm_extents;

    query.map.fm_start = offset;
    query.map.fm_length = FIEMAP_MAX_OFFSET - offset;
    query.map.fm_extent_count = 1;
    if (ioctl(fd, FS_IOC_FIEMAP, &query) < 0 || query.map.fm_mapped_extents == 0 ||
        extent->fe_logical + extent->fe_length <= offset)
        return FALSE;
    /* A hole belongs with the extent after it. */
    *position = extent->fe_physical + (MAX(offset, extent->fe_logical) - extent->fe_logical);
    *contiguous = extent->fe_logical + extent->fe_length - offset;
    return TRUE;
}

guint64 thread_read_bytes(void)
{
    struct rusage usage;

    return getrusage(RUSAGE_THREAD, &usage) == 0 ? (guint64)usage.ru_inblock * 512 : 0;
}
