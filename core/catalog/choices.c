#include "catalog/choices.h"

gboolean entry_is_optional(const Entry *entry, double threshold)
{
    return entry->range_count > 0 && entry->confidence <= threshold && entry->history != 0;
}

static guint64 optional_bytes(const Footprint *footprint, const Entry *entry, double threshold)
{
    if (!entry_is_optional(entry, threshold))
        return 0;
    return entry_bytes(footprint, entry, choice_threshold(entry, threshold));
}

/* The last launch that used the one used the other too, and so did at least half of them. */
static gboolean goes_with(const Entry *other, const Entry *entry)
{
    guint both = other->history & entry->history;
    guint latest = entry->history & -(guint)entry->history;

    return (both & latest) && 2 * __builtin_popcount(both) >= __builtin_popcount(entry->history);
}

Footprint choice_find(const Footprint *footprint, Catalog *catalog, const Entry *entry,
                      double threshold)
{
    Footprint choice = footprint_history(footprint);

    for (guint i = 0; i < footprint->entry_count; i++) {
        Entry other = footprint->entries[i];
        const Range *ranges = entry_ranges(footprint, &footprint->entries[i]);
        if (!entry_is_optional(&other, threshold) || !goes_with(&other, entry))
            continue;
        other.confidence = 1;
        other.range_count = 0;
        footprint_append(&choice, catalog, other, NULL);
        for (guint j = 0; j < footprint->entries[i].range_count; j++) {
            Range range = {ranges[j].first_page, ranges[j].end_page, 1, ranges[j].order};
            if (ranges[j].confidence > choice_threshold(&footprint->entries[i], threshold))
                footprint_extend(&choice, &range, 1);
        }
    }
    return choice;
}

static int compare_orders(gconstpointer first, gconstpointer second)
{
    return (*(const Entry *const *)first)->order - (*(const Entry *const *)second)->order;
}

GPtrArray *choices_find_signs(const Footprint *footprint, double threshold)
{
    /* Files of one history are a group. This has the pages of each that has no sign yet. */
    g_autoptr(GHashTable) pages = g_hash_table_new(NULL, NULL);
    g_autoptr(GPtrArray) optional = g_ptr_array_new();
    GPtrArray *signs = g_ptr_array_new();

    for (guint i = 0; i < footprint->entry_count; i++) {
        Entry *entry = &footprint->entries[i];
        gsize own_pages = optional_bytes(footprint, entry, threshold) / PAGE_BYTES;
        gpointer group = GUINT_TO_POINTER(entry->history);
        if (own_pages == 0)
            continue;
        g_ptr_array_add(optional, entry);
        own_pages += GPOINTER_TO_SIZE(g_hash_table_lookup(pages, group));
        g_hash_table_insert(pages, group, GSIZE_TO_POINTER(own_pages));
    }
    g_ptr_array_sort(optional, compare_orders);
    for (guint i = 0; i < optional->len; i++) {
        Entry *entry = optional->pdata[i];
        gpointer group = GUINT_TO_POINTER(entry->history);
        if (GPOINTER_TO_SIZE(g_hash_table_lookup(pages, group)) >=
                CHOICE_LEAST_BYTES / PAGE_BYTES ||
            optional_bytes(footprint, entry, threshold) >= CHOICE_LEAST_BYTES)
            g_ptr_array_add(signs, entry);
        g_hash_table_remove(pages, group);
    }
    return signs;
}

guint64 choices_recurring_bytes(const Footprint *footprint, double threshold)
{
    guint64 bytes = 0;

    for (guint i = 0; i < footprint->entry_count; i++) {
        if (history_has_returned(footprint->entries[i].history))
            bytes += optional_bytes(footprint, &footprint->entries[i], threshold);
    }
    return bytes;
}
