/* The pages that a process has touched. Unlike the page cache, its page tables owe nothing to
 * what we have fetched, beyond the few neighbours that the kernel maps with each fault.
 * Any thread may call these, and they can block. */
#pragma once

#include <glib.h>

typedef void (*PagemapVisit)(void *data, guint64 start, guint64 end);

/* Visits each run of touched pages between two page-aligned addresses. A private copy counts,
 * since it was read from the file first. `fd` is /proc/PID/pagemap. */
void pagemap_visit(int fd, guint64 start, guint64 end, PagemapVisit visit, void *data);

/* The same without PAGEMAP_SCAN, which came with Linux 6.7. Its cost grows with the length. */
void pagemap_visit_by_reading(int fd, guint64 start, guint64 end, PagemapVisit visit, void *data);
