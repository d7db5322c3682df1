#include "lab/simulator/computer.h"

#include "util/sort.h"

Computer *computer_new(DiskSpeed disk, gboolean fetches_at_exec)
{
    Computer *computer = g_new(Computer, 1);

    *computer = (Computer){disk, fetches_at_exec, .cache = cache_new()};
    return computer;
}

void computer_free(Computer *computer)
{
    cache_free(computer->cache);
    g_clear_pointer(&computer->held, plan_free);
    g_free(computer);
}

/* Evicts down to this many pages, but spares what is held. */
static void evict(const Computer *computer, guint64 pages)
{
    const Plan *held = computer->held;
    guint64 held_pages = 0;

    for (guint i = 0; held && i < held->items->len; i = plan_file_end(held, i))
        held_pages +=
            cache_touch_file(computer->cache, g_array_index(held->items, PlanItem, i).file);
    if (held)
        pages = MAX(pages, MIN(held_pages, held->bytes / PAGE_BYTES));
    cache_shrink(computer->cache, MIN(pages, computer->room_pages));
}

static CacheResult read_extents(const Computer *computer, const GArray *extents, gboolean prefetch)
{
    CacheResult result = cache_read(computer->cache, extents, prefetch);

    if (computer->run_pages > 0)
        result.seeks = MAX(result.seeks, result.missed_pages / computer->run_pages);
    return result;
}

/* The most valuable files go first. */
static void fetch_ahead(Computer *computer, const Plan *plan, double time_s)
{
    const PlanItem *items = (const PlanItem *)(void *)plan->items->data;
    g_autofree SortPair *files = g_new(SortPair, plan->items->len);
    g_autoptr(GArray) extents = g_array_new(FALSE, FALSE, sizeof(Extent));
    guint count = 0;

    for (guint i = 0; i < plan->items->len; i = plan_file_end(plan, i))
        files[count++] = (SortPair){sort_key_descending(items[i].value), i};
    sort_pairs(files, count);
    for (guint i = 0; i < count && time_s > 0; i++) {
        g_array_set_size(extents, 0);
        for (guint j = files[i].value, end = plan_file_end(plan, j); j < end; j++)
            extents_append(extents, items[j].file, items[j].first_page, items[j].end_page);

        CacheResult result = read_extents(computer, extents, TRUE);
        computer->read_bytes += result.missed_pages * PAGE_BYTES;
        time_s -=
            cost_at_exec_seconds(&computer->disk, result.seeks, result.missed_pages * PAGE_BYTES);
    }
}

void computer_pass_time(Computer *computer, const Interlude *interlude, const Plan *plan)
{
    guint64 room_bytes = interlude->room_bytes;

    if (interlude->has_booted)
        cache_shrink(computer->cache, 0);
    computer->room_pages = room_bytes / PAGE_BYTES;
    computer->run_pages = interlude->run_bytes / PAGE_BYTES;
    g_clear_pointer(&computer->held, plan_free);
    computer->held = plan ? plan_best_part(plan, interlude->hold_bytes) : NULL;
    evict(computer, (room_bytes - MIN(interlude->streamed_bytes, room_bytes)) / PAGE_BYTES);
    if (!plan)
        return;
    fetch_ahead(computer, plan, interlude->idle_s);
    evict(computer, computer->room_pages);
}

void computer_launch(Computer *computer, const GArray *used, const GArray *known,
                     gboolean is_awaited)
{
    CacheResult fetched = {0};

    if (computer->fetches_at_exec)
        fetched = read_extents(computer, known, FALSE);
    CacheResult faulted = read_extents(computer, used, FALSE);
    guint64 bytes = (fetched.missed_pages + faulted.missed_pages) * PAGE_BYTES;

    computer->read_bytes += bytes;
    if (is_awaited) {
        computer->missing_bytes += bytes;
        computer->needed_bytes += (faulted.hit_pages + faulted.missed_pages) * PAGE_BYTES;
        computer->waited_s +=
            cost_at_exec_seconds(&computer->disk, fetched.seeks,
                                 fetched.missed_pages * PAGE_BYTES) +
            cost_seconds(&computer->disk, faulted.seeks, faulted.missed_pages * PAGE_BYTES);
    }
    evict(computer, computer->room_pages);
}

void computer_forget_file(Computer *computer, preload_file_id file)
{
    cache_drop_file(computer->cache, file);
}
