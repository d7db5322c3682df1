/* One mapped file, and the pages of it that are held. The holding process has one thread. */
#pragma once

#include <glib.h>
#include <preload-plugin.h>

typedef struct {
    GList link; /* for the owner's list */
    char *start;
    size_t length_bytes;
    GArray *runs; /* of pages, counted from `start` */
    gboolean is_executable;
} Region;

/* Maps the ranges and touches them. NULL if the file cannot be mapped. */
Region *region_new(int fd, const struct preload_range *ranges, size_t count);
void region_free(Region *region);

/* Marks each page as used. If the file has shrunk, the region holds nothing afterwards. */
void region_touch(Region *region);

/* Gives up the pages that the kernel has taken, since touching one would read it again. */
void region_drop_lost_pages(Region *region, int pagemap_fd);

guint64 region_bytes(const Region *region);
