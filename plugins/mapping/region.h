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
/* With `demotes`, its pages go to the kernel's inactive list, unless others have them mapped. */
void region_free(Region *region, gboolean demotes);

/* One round of touching, over any number of regions. */
typedef struct {
    long major_faults; /* before it began */
    size_t unchecked_pages;
    gboolean has_stopped; /* a page had to be read, so the kernel is taking them as we go */
} Round;

Round round_begin(void);

/* Marks each page as used. If the file has shrunk, the region holds nothing afterwards. */
void region_touch(Region *region, Round *round);

/* Gives up the pages that the kernel has taken, since touching one would read it again. */
void region_drop_lost_pages(Region *region, int pagemap_fd);

guint64 region_bytes(const Region *region);
