#include "scoring/cache.h"

#include <string.h>

#include "plan/cost.h"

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

/* Leaves in `scratch` what the file holds once the extents are read. */
static void merge(PageCache *cache, const Slot *slot, const Extent *extent, const Extent *end,
                  gboolean prefetch, CacheResult *result)
{
    guint32 count = slot ? slot->count : 0;
    guint64 read_ahead_end = 0; /* a miss before this page takes no new seek */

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

        if (held && wanted) {
            result->hit_pages += stop - page;
            result->prefetched_pages += run->unused && !prefetch ? stop - page : 0;
            push_run(cache, (Run){page, stop, run->unused && prefetch});
        } else if (held) {
            push_run(cache, (Run){page, stop, run->unused});
        } else if (wanted) {
            result->missed_pages += stop - page;
            result->seeks += page >= read_ahead_end;
            read_ahead_end = stop + COST_RUN_GAP_BYTES / PAGE_BYTES + 1;
            push_run(cache, (Run){page, stop, prefetch});
        }
        next += held && run->end_page == stop;
        extent += wanted && extent->end_page == stop;
    }
}

CacheResult cache_read(PageCache *cache, const GArray *extents, gboolean prefetch)
{
    CacheResult result = {0};

    for (guint first = 0, end; first < extents->len; first = end) {
        const Extent *all = &g_array_index(extents, Extent, 0);
        preload_file_id file = all[first].file;

        for (end = first; end < extents->len && all[end].file == file;)
            end++;
        if (file >= cache->slots->len)
            g_ptr_array_set_size(cache->slots, (int)file + 1);
        Slot *slot = slot_of(cache, file);
        merge(cache, slot, all + first, all + end, prefetch, &result);

        if (slot)
            unlink_slot(cache, slot);
        if (!slot || slot->count != cache->scratch_count)
            cache->slots->pdata[file] = slot =
                g_realloc(slot, sizeof *slot + cache->scratch_count * sizeof(Run));
        slot->count = cache->scratch_count;
        memcpy(slot->runs, cache->scratch, slot->count * sizeof(Run));
        link_newest(cache, file);
    }
    cache->pages += result.missed_pages;
    return result;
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

guint64 cache_touch_file(PageCache *cache, preload_file_id file)
{
    const Slot *slot = file < cache->slots->len ? slot_of(cache, file) : NULL;
    guint64 pages = 0;

    if (!slot)
        return 0;
    for (guint32 i = 0; i < slot->count; i++)
        pages += slot->runs[i].end_page - slot->runs[i].first_page;
    unlink_slot(cache, slot);
    link_newest(cache, file);
    return pages;
}

static void evict(PageCache *cache, preload_file_id file, guint64 pages)
{
    Slot *slot = slot_of(cache, file);

    while (pages > 0 && slot->count > 0) {
        Run *last = &slot->runs[slot->count - 1];
        guint32 taken = (guint32)MIN(pages, last->end_page - last->first_page);

        last->end_page -= taken;
        slot->count -= last->end_page == last->first_page;
        cache->pages -= taken;
        pages -= taken;
    }
    if (slot->count == 0) {
        unlink_slot(cache, slot);
        g_clear_pointer(&cache->slots->pdata[file], g_free);
    }
}

void cache_shrink(PageCache *cache, guint64 pages)
{
    while (cache->pages > pages)
        evict(cache, slot_of(cache, 0)->newer, cache->pages - pages);
}

void cache_drop_file(PageCache *cache, preload_file_id file)
{
    if (file < cache->slots->len && slot_of(cache, file))
        evict(cache, file, G_MAXUINT64);
}
