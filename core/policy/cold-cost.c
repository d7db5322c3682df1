#include "policy/cold-cost.h"

static DiskSpeed measured_speed(const Prefetcher *prefetcher, const File *file)
{
    return prefetcher->world.probe->find_speed(prefetcher->world.self, file->path, TRUE);
}

static ColdCost cost_of_entry(const Footprint *footprint, const Entry *entry, double threshold,
                              const DiskSpeed *disk)
{
    const Range *ranges = entry_ranges(footprint, entry);
    guint64 seeks = 0;
    guint64 bytes = 0;

    for (guint i = 0; i < entry->range_count; i++) {
        if (ranges[i].confidence <= threshold || ranges[i].order >= ORDER_LATE)
            continue;
        seeks += cost_fault_seeks(range_bytes(&ranges[i]));
        bytes += range_bytes(&ranges[i]);
    }
    return (ColdCost){cost_seconds(disk, seeks, 0), cost_seconds(disk, 0, bytes)};
}

/* With `is_claim`, only that share of each file counts which was fetched ahead. */
static ColdCost sum_files(const Prefetcher *prefetcher, const Footprint *footprint,
                          gboolean is_claim)
{
    const Pipeline *pipeline = prefetcher->pipeline;
    const Ledger *ledger = &prefetcher->ledger;
    double threshold = pipeline->config->confidence;
    ColdCost sum = {0};

    for (guint i = 0; i < footprint->entry_count && (!is_claim || ledger->waiting_bytes > 0); i++) {
        const Entry *entry = &footprint->entries[i];
        double bytes = (double)entry_bytes(footprint, entry, threshold);
        /* A fetch counts up to the file's end, and a footprint in whole pages. */
        guint64 fetched_bytes = whole_page_bytes(ledger_unused_bytes(ledger, entry->file));
        double ours = is_claim ? MIN((double)fetched_bytes, bytes) : bytes;
        if (ours == 0 || entry->confidence <= threshold)
            continue;

        DiskSpeed disk = measured_speed(prefetcher, catalog_file(pipeline->catalog, entry->file));
        ColdCost cost = cost_of_entry(footprint, entry, threshold, &disk);
        sum.seeks_s += cost.seeks_s * ours / bytes;
        sum.transfer_s += cost.transfer_s * ours / bytes;
    }
    return sum;
}

ColdCost cold_cost_of_files(const Prefetcher *prefetcher, const Footprint *footprint)
{
    return sum_files(prefetcher, footprint, FALSE);
}

ColdCost cold_cost_of_claim(const Prefetcher *prefetcher, const Footprint *footprint)
{
    return sum_files(prefetcher, footprint, TRUE);
}

double cold_cost_of_names_s(const Prefetcher *prefetcher, const Footprint *footprint)
{
    const Pipeline *pipeline = prefetcher->pipeline;
    g_autoptr(GHashTable) folders = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    double seconds = 0;

    for (guint i = 0; i < footprint->entry_count; i++) {
        const Entry *entry = &footprint->entries[i];
        const File *file = catalog_file(pipeline->catalog, entry->file);
        if (entry->confidence <= pipeline->config->confidence || entry->order >= ORDER_LATE)
            continue;
        if (!g_hash_table_add(folders, entry->flags & ENTRY_LISTED
                                           ? g_strdup(file->path)
                                           : g_path_get_dirname(file->path)))
            continue;
        DiskSpeed disk = measured_speed(prefetcher, file);
        seconds += cost_seconds(&disk, COST_SEEKS_PER_FOLDER, 0);
    }
    return seconds;
}
