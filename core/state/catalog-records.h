/* What snapshot.c and restore.c share about the records of the catalog. See docs/state.md. */
#pragma once

#include "catalog/catalog.h"

#define CATALOG_SECTION "core:catalog"
/* Confidences are saved as whole numbers of this many parts, to which they are already rounded. */
#define CONFIDENCE_PARTS 10000

enum {
    ENTRY_FIELDS = 6,
    RANGE_FIELDS = 4
};
#define RANGES_PER_RECORD ((PRELOAD_RECORD_MAX_VALUES - ENTRY_FIELDS) / RANGE_FIELDS)

/* Entry.history, unless a `history` record says otherwise. */
static inline guint16 usual_history(const Footprint *footprint, float confidence)
{
    if (confidence < 1)
        return confidence > 0.5F;
    return (guint16)((1U << MIN(footprint->launches, 16)) - 1);
}

/* The tags of each kind's footprint. The history of the usual one is in the `app` record. */
static const struct {
    const char *history, *needs;
} footprint_tags[LAUNCH_KIND_COUNT] = {
    [LAUNCH_USUAL] = {NULL, "needs"},
    [LAUNCH_FIRST] = {"first", "first-needs"},
    [LAUNCH_HANDOVER] = {"handover", "handover-needs"},
};
