#include "lab/simulator/ram.h"

#include <math.h>
#include <unistd.h>

/* A held page that is not touched is deactivated in one pass of reclaim, and evicted in the next.
 */
#define PASSES_UNTOUCHED 2

Ram *ram_new(void)
{
    Ram *ram = g_new(Ram, 1);

    *ram = (Ram){.activates_refaults = TRUE,
                 .inactive = cache_new(),
                 .active = cache_new(),
                 .held = cache_new(),
                 .unused = cache_new(),
                 .shadows = cache_new(),
                 .recent_shadows = cache_new()};
    return ram;
}

void ram_free(Ram *ram)
{
    cache_free(ram->inactive);
    cache_free(ram->active);
    cache_free(ram->held);
    cache_free(ram->unused);
    cache_free(ram->shadows);
    cache_free(ram->recent_shadows);
    g_free(ram);
}

/* The governor takes the counters in the pages of the machine that it runs on. */
static void count(guint64 *counter, guint64 pages)
{
    *counter += pages * PAGE_BYTES / (guint64)getpagesize();
}

static guint64 unheld_pages(const Ram *ram)
{
    return cache_pages(ram->inactive) + cache_pages(ram->active);
}

static guint64 used_pages(const Ram *ram)
{
    return unheld_pages(ram) + cache_pages(ram->held) + ram->program_pages - ram->swapped_pages;
}

/* ---- Reclaim ---- */

static void deactivate_oldest(Ram *ram, PageCache *from, guint64 pages)
{
    g_autoptr(GArray) taken = cache_take_oldest(from, pages);

    cache_read(ram->inactive, taken, FALSE);
}

/* The kernel keeps the inactive list at half of a small cache, and at less of a large one. */
static gboolean inactive_is_low(const Ram *ram)
{
    guint64 gib = (unheld_pages(ram) + cache_pages(ram->held)) * PAGE_BYTES >> 30;
    double ratio = gib > 0 ? floor(sqrt(10.0 * (double)gib)) : 1;

    return (double)cache_pages(ram->inactive) * ratio <
           (double)(cache_pages(ram->active) + cache_pages(ram->held));
}

static void evict_oldest(Ram *ram, guint64 pages)
{
    g_autoptr(GArray) taken = cache_take_oldest(ram->inactive, pages);
    guint64 evicted = extents_pages(taken);

    count(&ram->counters.scanned, evicted);
    count(&ram->counters.evicted, evicted);
    ram->counters.names_scanned = ram->counters.scanned;
    cache_read(ram->shadows, taken, FALSE);
    cache_read(ram->recent_shadows, taken, FALSE);
    /* A page is activated if fewer were evicted after it than the active list has. */
    cache_shrink(ram->recent_shadows,
                 ram->activates_refaults ? cache_pages(ram->active) + cache_pages(ram->held) : 0);
}

static void reclaim(Ram *ram)
{
    guint64 scanned_pages =
        (ram->counters.scanned - ram->scanned_at_touch) * (guint64)getpagesize() / PAGE_BYTES;
    gboolean spares_held = scanned_pages <= PASSES_UNTOUCHED * unheld_pages(ram);

    while (used_pages(ram) > ram->total_pages) {
        guint64 pages = used_pages(ram) - ram->total_pages;
        guint64 swappable_pages = ram->has_swap ? ram->program_pages - ram->swapped_pages : 0;

        ram->counters.machine_reclaim++;
        if (!spares_held && cache_pages(ram->held) > 0)
            deactivate_oldest(ram, ram->held, pages);
        if (cache_pages(ram->active) > 0 && inactive_is_low(ram))
            deactivate_oldest(ram, ram->active, pages);

        if (cache_pages(ram->inactive) > 0) {
            evict_oldest(ram, pages);
        } else if (swappable_pages > 0) {
            ram->swapped_pages += MIN(pages, swappable_pages);
        } else if (cache_pages(ram->held) > 0) {
            spares_held = FALSE;
        } else {
            ram->has_run_out = TRUE;
            return;
        }
    }
}

void ram_run_programs(Ram *ram)
{
    count(&ram->counters.swapped_in, ram->swapped_pages);
    ram->swapped_pages = 0;
    reclaim(ram);
}

/* ---- Reading ---- */

GArray *ram_find_missing(Ram *ram, const GArray *extents)
{
    g_autoptr(GArray) unheld = cache_find_missing(ram->held, extents);
    g_autoptr(GArray) not_active = cache_find_missing(ram->active, unheld);

    return cache_find_missing(ram->inactive, not_active);
}

GArray *ram_read(Ram *ram, const GArray *extents, gboolean is_use)
{
    GArray *missing = ram_find_missing(ram, extents);

    if (is_use) {
        g_autoptr(GArray) active = cache_take(ram->active, extents);
        g_autoptr(GArray) used_before = cache_find_missing(ram->unused, extents);
        g_autoptr(GArray) used_again = cache_take(ram->inactive, used_before);
        g_array_unref(cache_take(ram->unused, extents));
        cache_read(ram->active, active, FALSE);
        cache_read(ram->active, used_again, FALSE);
    } else {
        cache_read(ram->unused, missing, FALSE);
    }
    if (missing->len == 0)
        return missing;

    g_autoptr(GArray) refaulted = cache_take(ram->shadows, missing);
    g_autoptr(GArray) inactive = cache_find_missing(ram->recent_shadows, missing);
    g_autoptr(GArray) activated = cache_take(ram->recent_shadows, missing);
    count(&ram->counters.refaulted, extents_pages(refaulted));
    count(&ram->counters.activated, extents_pages(activated));
    cache_read(ram->inactive, inactive, FALSE);
    cache_read(ram->active, activated, FALSE);
    reclaim(ram);
    return missing;
}

void ram_drop(Ram *ram, const GArray *extents)
{
    g_array_unref(cache_take(ram->inactive, extents));
    g_array_unref(cache_take(ram->active, extents));
}

void ram_drop_file(Ram *ram, preload_file_id file)
{
    PageCache *lists[] = {ram->inactive, ram->active,  ram->held,
                          ram->unused,   ram->shadows, ram->recent_shadows};

    for (guint i = 0; i < G_N_ELEMENTS(lists); i++)
        cache_drop_file(lists[i], file);
}

/* ---- Holding ---- */

guint64 ram_hold(Ram *ram, const GArray *extents)
{
    g_autoptr(GArray) inactive = cache_take(ram->inactive, extents);
    g_autoptr(GArray) active = cache_take(ram->active, extents);

    if (cache_pages(ram->held) == 0)
        ram_touch_held(ram);
    cache_read(ram->held, inactive, FALSE);
    cache_read(ram->held, active, FALSE);
    return extents_pages(inactive) + extents_pages(active);
}

void ram_release(Ram *ram, preload_file_id file, gboolean evicts)
{
    g_autoptr(GArray) whole = extents_new();

    extents_append(whole, file, 0, G_MAXUINT32);
    g_autoptr(GArray) released = cache_take(ram->held, whole);
    if (!evicts)
        cache_read(ram->inactive, released, FALSE);
}

void ram_release_all(Ram *ram)
{
    while (cache_pages(ram->held) > 0)
        deactivate_oldest(ram, ram->held, G_MAXUINT64);
}

void ram_touch_held(Ram *ram)
{
    ram->scanned_at_touch = ram->counters.scanned;
}

Memory ram_describe(const Ram *ram)
{
    guint64 free_pages = ram->total_pages - MIN(used_pages(ram), ram->total_pages);
    guint64 cached_pages = unheld_pages(ram) + cache_pages(ram->held);

    return (Memory){.total_bytes = ram->total_pages * PAGE_BYTES,
                    .free_bytes = free_pages * PAGE_BYTES,
                    .cached_bytes = cached_pages * PAGE_BYTES,
                    .available_bytes = (free_pages + cached_pages) * PAGE_BYTES,
                    .inactive_bytes = cache_pages(ram->inactive) * PAGE_BYTES};
}
