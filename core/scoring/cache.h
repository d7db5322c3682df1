/* A simulated page cache. It knows which pages it holds, and evicts the file least recently used.
 * Only the main thread uses it. */
#pragma once

#include "catalog/footprint.h"

typedef struct {
    preload_file_id file;
    guint32 first_page, end_page;
} Extent;

typedef struct PageCache PageCache;

typedef struct {
    guint64 hit_pages;        /* were there already */
    guint64 missed_pages;     /* had to be read */
    guint64 prefetched_pages; /* of the hits on demand, those that a prefetch had brought in */
    guint64 seeks;            /* to reach the pages that were missed */
} CacheResult;

PageCache *cache_new(void);
void cache_free(PageCache *cache);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(PageCache, cache_free)

/* Brings in Extents, which are disjoint and sorted by file and page. Nothing is evicted. */
CacheResult cache_read(PageCache *cache, const GArray *extents, gboolean prefetch);

/* Makes a file the most recently used, and returns how many pages of it are there. */
guint64 cache_touch_file(PageCache *cache, preload_file_id file);

/* Appends a range to sorted extents, joining it to the last if they meet. */
void extents_append(GArray *extents, preload_file_id file, guint32 first_page, guint32 end_page);
/* The ranges whose confidence exceeds the threshold. */
GArray *extents_of_footprint(const Footprint *footprint, double threshold);

/* Evicts until no more than this is left. A file loses its last pages first. */
void cache_shrink(PageCache *cache, guint64 pages);
void cache_drop_file(PageCache *cache, preload_file_id file);
