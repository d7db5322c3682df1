#include "pagemap.h"

#include <sys/ioctl.h>
#include <unistd.h>

/* The kernel's Documentation/admin-guide/mm/pagemap.rst. Older headers lack the ioctl. */
#define ENTRY_PRESENT (G_GUINT64_CONSTANT(1) << 63)
#define ENTRY_SWAPPED (G_GUINT64_CONSTANT(1) << 62)
#define CATEGORY_PRESENT (1 << 3)
#define CATEGORY_SWAPPED (1 << 4)

typedef struct {
    guint64 start, end, categories;
} ScanRegion;

typedef struct {
    guint64 size, flags, start, end, walk_end, regions, region_count, max_pages;
    guint64 inverted, all_of, any_of, returned;
} ScanRequest;

#define SCAN_IOCTL _IOWR('f', 16, ScanRequest)

#define BATCH 512
/* 1 GiB of small pages, read in a few milliseconds. No launch touches more of one mapping. */
#define MAX_READ_PAGES (1 << 18)

void pagemap_visit_by_reading(int fd, guint64 start, guint64 end, PagemapVisit visit, void *data)
{
    const guint64 page_bytes = sysconf(_SC_PAGESIZE);
    guint64 page = start / page_bytes;
    guint64 limit = MIN(end / page_bytes, page + MAX_READ_PAGES);
    guint64 run_start = page;
    guint64 entries[BATCH];

    while (page < limit) {
        ssize_t bytes = pread(fd, entries, MIN(BATCH, limit - page) * sizeof *entries,
                              (off_t)(page * sizeof *entries));
        if (bytes < (ssize_t)sizeof *entries)
            break;
        for (gsize i = 0; i < bytes / sizeof *entries; i++, page++) {
            if (entries[i] & (ENTRY_PRESENT | ENTRY_SWAPPED))
                continue;
            if (run_start < page)
                visit(data, run_start * page_bytes, page * page_bytes);
            run_start = page + 1;
        }
    }
    if (run_start < page)
        visit(data, run_start * page_bytes, page * page_bytes);
}

void pagemap_visit(int fd, guint64 start, guint64 end, PagemapVisit visit, void *data)
{
    ScanRegion regions[BATCH] = {0};
    int count = BATCH;

    while (count == BATCH && start < end) {
        ScanRequest request = {
            .size = sizeof request,
            .start = start,
            .end = end,
            .regions = (guintptr)regions,
            .region_count = BATCH,
            .any_of = CATEGORY_PRESENT | CATEGORY_SWAPPED,
            .returned = CATEGORY_PRESENT,
        };
        count = ioctl(fd, SCAN_IOCTL, &request);
        if (count < 0)
            pagemap_visit_by_reading(fd, start, end, visit, data);
        for (int i = 0; i < count; i++)
            visit(data, regions[i].start, regions[i].end);
        start = request.walk_end;
    }
}
