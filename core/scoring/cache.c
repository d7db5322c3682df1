#include "scoring/cache.h"

#include <string.h>

typedef struct {
    guint32 first_page, end_page;
    gboolean unused; /* prefetched, and not yet asked for */
} Run;

typedef struct {
    preload_file_id older, newer; /* a ring of the slots, closed by slot 0 */
    guint32 count;
    Run runs[]; /* ascending and disjoint */
} Slot;

struct PageCache {
    GPtrArray *slots; /* by file id; NULL for a file with no runs, as most are mere names */
    guint64 pages;
    Run *scratch;
    guint32 scratch_count, scratch_size;
};

static Slot *slot_of(const PageCache *cache, preload_file_id file)
{
    return cache->slots->pdata[file];
}

PageCache *cache_new(void)
{
    PageCache *cache = g_new0(PageCache, 1);

    cache->slots = g_ptr_array_new_with_free_func(g_free);
    g_ptr_array_add(cache->slots, g_new0(Slot, 1));
    return cache;
}

void cache_free(PageCache *cache)
{
    g_ptr_array_unref(cache->slots);
    g_free(cache->scratch);
    g_free(cache);
}

static void unlink_slot(PageCache *cache, const Slot *slot)
{
    slot_of(cache, slot->older)->newer = slot->newer;
    slot_of(cache, slot->newer)->older = slot->older;
}

static void link_newest(PageCache *cache, preload_file_id file)
{
    Slot *slot = slot_of(cache, file), *ring = slot_of(cache, 0);

    slot->older = ring->older;
    slot->newer = 0;
    slot_of(cache, ring->older)->newer = file;
    ring->older = file;
}

static void push_run(PageCache *cache, Run run)
{
    Run *last = cache->scratch_count ? &cache->scratch[cache->scratch_count - 1] : NULL;

    if (last && last->end_page == run.first_page && last->unused == run.unused) {
        last->end_page = run.end_page;
        return;
    }
    if (cache->scratch_count == cache->scratch_size) {
        cache->scratch_size = 2 * cache->scratch_size + 16;
        cache->scratch = g_renew(Run, cache->scratch, cache->scratch_size);
    }
    cache->scratch[cache->scratch_count++] = run;
}

typedef enum {
    ACCESS_READ,
    ACCESS_PREFETCH,
    ACCESS_FIND, /* lists what is missing */
    ACCESS_TAKE, /* lists what is there, and removes it */
} Access;

/* Takes a stretch of pages that is asked for. `run` is the one that has them, or NULL. */
static void access_pages(PageCache *cache, Access access, Extent pages, const Run *run,
                         CacheResult *result, GArray *listed)
{
    guint32 count = pages.end_page - pages.first_page;

    if (run) {
        result->hit_pages += count;
        result->prefetched_pages += run->unused && access == ACCESS_READ ? count : 0;
    } else {
        result->missed_pages += count;
    }
    if (access == ACCESS_READ || access == ACCESS_PREFETCH)
        push_run(cache, (Run){pages.first_page, pages.end_page,
                              access == ACCESS_PREFETCH && (!run || run->unused)});
    else if (access == (run ? ACCESS_TAKE : ACCESS_FIND))
        extents_append(listed, pages.file, pages.first_page, pages.end_page);
}

/* Takes the extents of one file, and leaves in `scratch` what the file then has. */
static void merge(PageCache *cache, Access access, const Slot *slot, const Extent *extent,
                  const Extent *end, CacheResult *result, GArray *listed)
{
    guint32 count = slot ? slot->count : 0;

    cache->scratch_count = 0;
    for (guint32 page = 0, next = 0, stop; next < count || extent < end; page = stop) {
        const Run *run = next < count ? &slot->runs[next] : NULL;
        gboolean held = run && run->first_page <= page;
        gboolean wanted = extent < end && extent->first_page <= page;

        stop = G_MAXUINT32;
        if (run)
            stop = held ? run->end_page : run->first_page;
        if (extent < end)
            stop = MIN(stop, wanted ? extent->end_page : extent->first_page);

        if (wanted)
            access_pages(cache, access, (Extent){extent->file, page, stop}, held ? run : NULL,
                         result, listed);
        else if (held)
            push_run(cache, (Run){page, stop, run->unused});
        next += held && run->end_page == stop;
        extent += wanted && extent->end_page == stop;
    }
}

/* Gives a file the runs in `scratch`. Unless it becomes the newest, it must have had some. */
static void store_scratch(PageCache *cache, preload_file_id file, gboolean makes_newest)
{
    if (file >= cache->slots->len)
        g_ptr_array_set_size(cache->slots, (int)file + 1);

    Slot *slot = slot_of(cache, file);
    if (slot && (makes_newest || cache->scratch_count == 0))
        unlink_slot(cache, slot);
    if (cache->scratch_count == 0) {
        g_clear_pointer(&cache->slots->pdata[file], g_free);
        return;
    }
    if (!slot || slot->count != cache->scratch_count)
        cache->slots->pdata[file] = slot =
            g_realloc(slot, sizeof *slot + cache->scratch_count * sizeof(Run));
    slot->count = cache->scratch_count;
    memcpy(slot->runs, cache->scratch, slot->count * sizeof(Run));
    if (makes_newest)
        link_newest(cache, file);
}

static CacheResult access_extents(PageCache *cache, Access access, const GArray *extents,
                                  GArray *listed)
{
    const Extent *all = (const Extent *)(void *)extents->data;
    CacheResult result = {0};

    for (guint first = 0, end; first < extents->len; first = end) {
        preload_file_id file = all[first].file;
        const Slot *slot = file < cache->slots->len ? slot_of(cache, file) : NULL;

        for (end = first; end < extents->len && all[end].file == file;)
            end++;
        if (!slot && access == ACCESS_TAKE)
            continue;
        merge(cache, access, slot, all + first, all + end, &result, listed);
        if (access != ACCESS_FIND)
            store_scratch(cache, file, access != ACCESS_TAKE);
    }
    return result;
}

CacheResult cache_read(PageCache *cache, const GArray *extents, gboolean prefetch)
{
    CacheResult result =
        access_extents(cache, prefetch ? ACCESS_PREFETCH : ACCESS_READ, extents, NULL);

    cache->pages += result.missed_pages;
    return result;
}

GArray *cache_find_missing(PageCache *cache, const GArray *extents)
{
    GArray *missing = extents_new();

    access_extents(cache, ACCESS_FIND, extents, missing);
    return missing;
}

GArray *cache_take(PageCache *cache, const GArray *extents)
{
    GArray *taken = extents_new();

    cache->pages -= access_extents(cache, ACCESS_TAKE, extents, taken).hit_pages;
    return taken;
}

guint64 cache_pages(const PageCache *cache)
{
    return cache->pages;
}

GArray *extents_new(void)
{
    return g_array_new(FALSE, FALSE, sizeof(Extent));
}

guint64 extents_pages(const GArray *extents)
{
    guint64 pages = 0;

    for (guint i = 0; i < extents->len; i++) {
        const Extent *extent = &g_array_index(extents, Extent, i);
        pages += extent->end_page - extent->first_page;
    }
    return pages;
}

void extents_append(GArray *extents, preload_file_id file, guint32 first_page, guint32 end_page)
{
    Extent extent = {file, first_page, end_page};
    Extent *last = extents->len ? &g_array_index(extents, Extent, extents->len - 1) : NULL;

    if (last && last->file == file && last->end_page == first_page)
        last->end_page = end_page;
    else
        g_array_append_val(extents, extent);
}

GArray *extents_of_footprint(const Footprint *footprint, double threshold)
{
    GArray *extents = g_array_sized_new(FALSE, FALSE, sizeof(Extent), footprint->range_count);

    for (guint i = 0; i < footprint->entry_count; i++) {
        const Entry *entry = &footprint->entries[i];
        for (guint j = 0; j < entry->range_count; j++) {
            const Range *range = &entry_ranges(footprint, entry)[j];
            if (range->confidence > threshold)
                extents_append(extents, entry->file, range->first_page, range->end_page);
        }
    }
    return extents;
}

/* `taken` may be NULL. */
static void evict(PageCache *cache, preload_file_id file, guint64 pages, GArray *taken)
{
    Slot *slot = slot_of(cache, file);

    while (pages > 0 && slot->count > 0) {
        Run *last = &slot->runs[slot->count - 1];
        guint32 count = (guint32)MIN(pages, last->end_page - last->first_page);

        if (taken)
            g_array_prepend_vals(taken, &(Extent){file, last->end_page - count, last->end_page}, 1);
        last->end_page -= count;
        slot->count -= last->end_page == last->first_page;
        cache->pages -= count;
        pages -= count;
    }
    if (slot->count == 0) {
        unlink_slot(cache, slot);
        g_clear_pointer(&cache->slots->pdata[file], g_free);
    }
}

GArray *cache_take_oldest(PageCache *cache, guint64 pages)
{
    GArray *taken = extents_new();

    if (cache->pages > 0)
        evict(cache, slot_of(cache, 0)->newer, pages, taken);
    return taken;
}

void cache_shrink(PageCache *cache, guint64 pages)
{
    while (cache->pages > pages)
        evict(cache, slot_of(cache, 0)->newer, cache->pages - pages, NULL);
}

void cache_drop_file(PageCache *cache, preload_file_id file)
{
    if (file < cache->slots->len && slot_of(cache, file))
        evict(cache, file, G_MAXUINT64, NULL);
}
