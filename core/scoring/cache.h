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
} CacheResult;

PageCache *cache_new(void);
void cache_free(PageCache *cache);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(PageCache, cache_free)

/* Brings in Extents, which are disjoint and sorted by file and page. Nothing is evicted. */
CacheResult cache_read(PageCache *cache, const GArray *extents, gboolean prefetch);

guint64 cache_pages(const PageCache *cache);

/* These return new arrays of Extent. The first gives those that are not there, and changes nothing.
 * The others remove pages, and give them: those asked for, or up to so many of the oldest file. */
GArray *cache_find_missing(PageCache *cache, const GArray *extents);
GArray *cache_take(PageCache *cache, const GArray *extents);
GArray *cache_take_oldest(PageCache *cache, guint64 pages);

GArray *extents_new(void);
guint64 extents_pages(const GArray *extents);
/* Appends a range to sorted extents, joining it to the last if they meet. */
void extents_append(GArray *extents, preload_file_id file, guint32 first_page, guint32 end_page);
/* The ranges whose confidence exceeds the threshold. */
GArray *extents_of_footprint(const Footprint *footprint, double threshold);

/* Evicts until no more than this is left. A file loses its last pages first. */
void cache_shrink(PageCache *cache, guint64 pages);
void cache_drop_file(PageCache *cache, preload_file_id file);
