/* Brings part of a file into the page cache as one huge page. readahead(2) and MADV_WILLNEED fill
 * small ones, each of which costs the fetch and then the program's faults. For any thread. */
#pragma once

#include <preload-plugin.h>
#include <sys/mman.h>

#ifndef MADV_POPULATE_READ
#define MADV_POPULATE_READ 22 /* Linux 5.14 */
#endif

/* Where the kernel or the filesystem has no such pages, this may read only a part. So go on to
 * request the range in the usual way, which costs next to nothing if it is all there. */
static inline void huge_page_fetch(const struct preload_request *request)
{
    if (request->struct_size < sizeof *request || !request->is_huge_page)
        return;
    void *map =
        mmap(NULL, request->length, PROT_READ, MAP_SHARED, request->fd, (off_t)request->offset);
    if (map == MAP_FAILED)
        return;
    /* Without the second advice, a fault would read the next huge page too. */
    if (madvise(map, request->length, MADV_HUGEPAGE) == 0 &&
        madvise(map, request->length, MADV_RANDOM) == 0)
        madvise(map, 1, MADV_POPULATE_READ);
    munmap(map, request->length);
}
