/* A simulated page cache. It knows which pages it holds, and evicts the file least recently used.
 * Only the main thread uses it. */
#pragma once

#include <glib.h>
#include <preload-plugin.h>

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

/* Evicts until no more than this is left. A file loses its last pages first. */
void cache_shrink(PageCache *cache, guint64 pages);
void cache_drop_file(PageCache *cache, preload_file_id file);
