/* The page cache holds runs of pages, called folios, and a fault can map a whole one. Its other
 * pages then cause no fault of their own, so they have to be counted with the first. */
#pragma once

#include "kernel.bpf.h"

/* The kernel's XArray: a tree whose nodes have 64 slots. A slot holds a folio, the shadow of an
 * evicted one (odd), a node (its address + 2), or a "sibling": the number of the slot in which a
 * large folio began (that number * 4 + 2). */
#define SLOT_BITS 6
#define SLOTS (1U << SLOT_BITS)
#define TAG_MASK 3
#define TAG_INTERNAL 2
#define LOWEST_NODE 4096
#define MAX_LEVELS 6

static __always_inline unsigned long read_slot(struct xa_node *node, __u32 slot)
{
    unsigned long entry = 0;
    void *slots = (void *)node + __builtin_preserve_field_info(node->slots, BPF_FIELD_BYTE_OFFSET);

    read_kernel(&entry, sizeof entry, slots + slot * sizeof entry);
    return entry;
}

/* The pages in the folio that holds a page, or 1 if none does. A folio is aligned to its size. */
static __noinline __u64 folio_pages(struct address_space *mapping, __u64 page)
{
    unsigned long entry = (unsigned long)BPF_CORE_READ(mapping, i_pages.xa_head);
    struct xa_node *node = NULL;
    __u32 shift = 0;
    __u32 slot = 0;

    for (int level = 0; level < MAX_LEVELS; level++) {
        if ((entry & TAG_MASK) != TAG_INTERNAL || entry < LOWEST_NODE)
            break;
        node = (struct xa_node *)(entry - TAG_INTERNAL);
        shift = BPF_CORE_READ(node, shift) & 63;
        slot = page >> shift & (SLOTS - 1);
        entry = read_slot(node, slot);
    }
    if (!node)
        return 1;
    if ((entry & TAG_MASK) == TAG_INTERNAL && entry >> 2 < SLOTS) {
        slot = entry >> 2;
        entry = read_slot(node, slot);
    }
    if (!entry || entry & TAG_MASK)
        return 1;

    __u32 bits = 0;
    while (bits < SLOT_BITS && slot + (1U << bits) < SLOTS &&
           read_slot(node, slot + (1U << bits)) == (slot << 2 | TAG_INTERNAL))
        bits++;
    return 1ULL << bits << shift;
}
