/* What a launch loads depends on what it was asked to do. A choice is a group of files that some
 * launches use together, and most do not: a document type's libraries, a level, a model. It is not
 * stored, but follows from each entry's history. For the main thread. */
#pragma once

#include "catalog/catalog.h"

/* Less than this takes no longer to read than a seek or two. */
#define CHOICE_LEAST_BYTES ((guint64)512 << 10)

/* Whether launches have used it, done without it, and then used it again. */
static inline gboolean history_has_returned(guint history)
{
    guint latest_run = history & ~(history + (history & -history));

    return history != latest_run;
}

/* The confidence that a range must exceed to be needed by the launches that use its file. */
static inline double choice_threshold(const Entry *entry, double threshold)
{
    return threshold * entry->confidence;
}

/* Whether the file is read by too few launches to be fetched for each, but by some of late. */
gboolean entry_is_optional(const Entry *entry, double threshold);

/* What a launch is likely to read too if it reads that optional file, with every confidence 1. The
 * caller clears it. */
Footprint choice_find(const Footprint *footprint, Catalog *catalog, const Entry *entry,
                      double threshold);

/* The optional entries whose opening tells a launch's choice early, in order of use: the first of
 * each group that has enough bytes, and each large one. */
GPtrArray *choices_find_signs(const Footprint *footprint, double threshold);

/* The size of all the choices that launches have come back to. */
guint64 choices_recurring_bytes(const Footprint *footprint, double threshold);
