#include "catalog/footprint.h"

#include <stdlib.h>
#include <string.h>

#include "catalog/catalog.h"

void footprint_clear(Footprint *footprint, Catalog *catalog)
{
    for (guint i = 0; i < footprint->entry_count; i++)
        catalog_file(catalog, footprint->entries[i].file)->holders--;
    g_free(footprint->entries);
    g_free(footprint->ranges);
    *footprint = (Footprint){0};
}

static gpointer make_room(gpointer items, gsize item_bytes, guint *room, guint count)
{
    if (count <= *room)
        return items;
    *room = 2 * count;
    return g_realloc_n(items, *room, item_bytes);
}

void footprint_append(Footprint *footprint, Catalog *catalog, Entry entry, const Range *ranges)
{
    guint range_count = entry.range_count;

    entry.first_range = footprint->range_count;
    entry.range_count = 0;
    footprint->entries = make_room(footprint->entries, sizeof entry, &footprint->entry_room,
                                   footprint->entry_count + 1);
    footprint->entries[footprint->entry_count++] = entry;
    footprint_extend(footprint, ranges, range_count);
    catalog_file(catalog, entry.file)->holders++;
}

void footprint_extend(Footprint *footprint, const Range *ranges, guint count)
{
    if (count == 0)
        return;
    footprint->ranges = make_room(footprint->ranges, sizeof *ranges, &footprint->range_room,
                                  footprint->range_count + count);
    memcpy(footprint->ranges + footprint->range_count, ranges, count * sizeof *ranges);
    footprint->range_count += count;
    footprint->entries[footprint->entry_count - 1].range_count += count;
}

void footprint_trim(Footprint *footprint)
{
    footprint->entry_room = footprint->entry_count;
    footprint->range_room = footprint->range_count;
    footprint->entries = g_renew(Entry, footprint->entries, footprint->entry_room);
    footprint->ranges = g_renew(Range, footprint->ranges, footprint->range_room);
}

static int compare_file(const void *key, const void *entry)
{
    preload_file_id a = *(const preload_file_id *)key;
    preload_file_id b = ((const Entry *)entry)->file;

    return (a > b) - (a < b);
}

Entry *footprint_find(const Footprint *footprint, preload_file_id file)
{
    if (footprint->entry_count == 0)
        return NULL;
    return bsearch(&file, footprint->entries, footprint->entry_count, sizeof(Entry), compare_file);
}

guint64 entry_bytes(const Footprint *footprint, const Entry *entry, double threshold)
{
    guint64 bytes = 0;

    for (guint i = 0; i < entry->range_count; i++) {
        const Range *range = &entry_ranges(footprint, entry)[i];
        bytes += range->confidence > threshold ? range_bytes(range) : 0;
    }
    return bytes;
}

guint64 footprint_bytes(const Footprint *footprint, const Catalog *catalog, double threshold)
{
    guint64 bytes = 0;

    for (guint i = 0; i < footprint->entry_count; i++) {
        const Entry *entry = &footprint->entries[i];
        if (catalog_file(catalog, entry->file)->missing_since_s == 0)
            bytes += entry_bytes(footprint, entry, threshold);
    }
    return bytes;
}
