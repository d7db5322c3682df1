#include "region.h"

#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

/* From the kernel's Documentation/admin-guide/mm/pagemap.rst. */
#define PAGEMAP_PRESENT ((guint64)1 << 63)
#define PAGEMAP_BATCH 512
#define PAGES_BETWEEN_CHECKS 256

#ifndef MADV_COLD
#define MADV_COLD 20 /* Linux 5.4 */
#endif

typedef struct {
    size_t first_page, end_page;
} Run;

/* A signal handler can be given nothing else. */
static _Thread_local sigjmp_buf *recovery;

static void on_bus_error(int number)
{
    if (recovery)
        siglongjmp(*recovery, 1);
    signal(number, SIG_DFL);
}

static long count_major_faults(void)
{
    struct rusage usage;

    return getrusage(RUSAGE_SELF, &usage) == 0 ? usage.ru_majflt : 0;
}

Round round_begin(void)
{
    return (Round){.major_faults = count_major_faults()};
}

static void touch_runs(const Region *region, Round *round)
{
    const size_t page_bytes = (size_t)getpagesize();
    const volatile char *start = region->start;

    for (guint i = 0; i < region->runs->len; i++) {
        Run run = g_array_index(region->runs, Run, i);
        for (size_t page = run.first_page; page < run.end_page && !round->has_stopped; page++) {
            (void)start[page * page_bytes];
            if (++round->unchecked_pages == PAGES_BETWEEN_CHECKS) {
                round->unchecked_pages = 0;
                round->has_stopped = count_major_faults() != round->major_faults;
            }
        }
    }
}

void region_touch(Region *region, Round *round)
{
    sigjmp_buf jump;

    recovery = &jump;
    if (sigsetjmp(jump, 0) == 0)
        touch_runs(region, round);
    else
        g_array_set_size(region->runs, 0);
    recovery = NULL;
}

Region *region_new(int fd, const struct preload_range *ranges, size_t count)
{
    const struct sigaction action = {.sa_handler = on_bus_error, .sa_flags = SA_NODEFER};
    const guint64 page_bytes = (guint64)getpagesize();
    guint64 offset = ranges[0].offset;
    guint64 length = ranges[count - 1].offset + ranges[count - 1].length - offset;

    if (length > G_MAXSIZE / 2 || sigaction(SIGBUS, &action, NULL) < 0)
        return NULL;
    char *start = mmap(NULL, length, PROT_READ | PROT_EXEC, MAP_SHARED, fd, (off_t)offset);
    gboolean is_executable = start != MAP_FAILED;
    if (!is_executable)
        start = mmap(NULL, length, PROT_READ, MAP_SHARED, fd, (off_t)offset);
    if (start == MAP_FAILED)
        return NULL;

    Region *region = g_new(Region, 1);
    *region = (Region){{.data = region},
                       start,
                       length,
                       g_array_sized_new(FALSE, FALSE, sizeof(Run), count),
                       is_executable};
    for (size_t i = 0; i < count; i++) {
        size_t first_page = (ranges[i].offset - offset) / page_bytes;
        Run run = {first_page, first_page + ranges[i].length / page_bytes};
        g_array_append_val(region->runs, run);
    }
    /* The first touch must start no read-ahead. But reclaim ignores touches in a random mapping. */
    madvise(start, length, MADV_RANDOM);
    Round round = round_begin();
    region_touch(region, &round);
    madvise(start, length, MADV_NORMAL);
    return region;
}

void region_free(Region *region, gboolean demotes)
{
    if (demotes)
        madvise(region->start, region->length_bytes, MADV_COLD);
    munmap(region->start, region->length_bytes);
    g_array_unref(region->runs);
    g_free(region);
}

static void add_page(GArray *runs, size_t page)
{
    Run *last = runs->len ? &g_array_index(runs, Run, runs->len - 1) : NULL;

    if (last && last->end_page == page)
        last->end_page++;
    else
        g_array_append_vals(runs, &(Run){page, page + 1}, 1);
}

void region_drop_lost_pages(Region *region, int pagemap_fd)
{
    const size_t page_bytes = (size_t)getpagesize();
    g_autoptr(GArray) old = region->runs;
    guint64 entries[PAGEMAP_BATCH];
    Run batch = {0};

    region->runs = g_array_sized_new(FALSE, FALSE, sizeof(Run), old->len);
    for (guint i = 0; i < old->len; i++) {
        Run run = g_array_index(old, Run, i);
        for (size_t page = run.first_page; page < run.end_page; page++) {
            if (page >= batch.end_page) {
                size_t count = MIN(PAGEMAP_BATCH, region->length_bytes / page_bytes - page);
                off_t index = (off_t)((guintptr)region->start / page_bytes + page);
                if (pread(pagemap_fd, entries, count * sizeof *entries,
                          index * (off_t)sizeof *entries) != (ssize_t)(count * sizeof *entries))
                    return;
                batch = (Run){page, page + count};
            }
            if (entries[page - batch.first_page] & PAGEMAP_PRESENT)
                add_page(region->runs, page);
        }
    }
}

guint64 region_bytes(const Region *region)
{
    guint64 pages = 0;

    for (guint i = 0; i < region->runs->len; i++) {
        const Run *run = &g_array_index(region->runs, Run, i);
        pages += run->end_page - run->first_page;
    }
    return pages * (guint64)getpagesize();
}
