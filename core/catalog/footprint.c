#include "catalog/footprint.h"

#include <stdlib.h>
#include <string.h>

const char *const trace_detail_words[] = {"maps", "opens", "reads"};

Footprint footprint_history(const Footprint *footprint)
{
    Footprint empty = *footprint;

    empty.entries = NULL;
    empty.ranges = NULL;
    empty.entry_count = empty.entry_room = 0;
    empty.range_count = empty.range_room = 0;
    return empty;
}

static gpointer make_room(gpointer items, gsize item_bytes, guint *room, guint count)
{
    if (count <= *room)
        return items;
    *room = 2 * count;
    return g_realloc_n(items, *room, item_bytes);
}

void footprint_add_entry(Footprint *footprint, Entry entry)
{
    entry.first_range = footprint->range_count;
    entry.range_count = 0;
    footprint->entries = make_room(footprint->entries, sizeof entry, &footprint->entry_room,
                                   footprint->entry_count + 1);
    footprint->entries[footprint->entry_count++] = entry;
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

/* The user's bit in Entry.earlier_users, or 0. */
static guint8 find_user_bit(const Footprint *footprint, uid_t uid)
{
    for (guint i = 0; i < footprint->earlier_user_count; i++) {
        if (footprint->earlier_users[i] == uid)
            return 1 << i;
    }
    return 0;
}

gboolean entry_has_user(const Footprint *footprint, const Entry *entry, uid_t uid)
{
    return entry->uid == uid || (entry->earlier_users & find_user_bit(footprint, uid));
}

void entry_add_earlier_user(Footprint *footprint, Entry *entry, uid_t uid)
{
    if (uid == entry->uid || uid == UID_UNKNOWN)
        return;
    if (!find_user_bit(footprint, uid) && footprint->earlier_user_count < MAX_EARLIER_USERS)
        footprint->earlier_users[footprint->earlier_user_count++] = uid;
    entry->earlier_users |= find_user_bit(footprint, uid);
}

gboolean entry_remove_user(const Footprint *footprint, Entry *entry, uid_t uid)
{
    entry->earlier_users &= ~find_user_bit(footprint, uid);
    if (entry->uid == uid && entry->earlier_users != 0)
        entry->uid = footprint->earlier_users[g_bit_nth_lsf(entry->earlier_users, -1)];
    return entry->uid != uid;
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
