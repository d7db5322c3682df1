/* Replaces the names in a trace with keyed hashes, so that it can be shared. Equal names stay
 * equal, so a replay gives the same scores. It runs in preloadctl, which has one thread. */
#pragma once

#include "trace/row.h"

typedef struct Anonymizer Anonymizer;

Anonymizer *anonymizer_new(GBytes *key);
void anonymizer_free(Anonymizer *anonymizer);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Anonymizer, anonymizer_free)

/* The result's texts last until the next call. */
TraceRow anonymizer_apply(Anonymizer *anonymizer, const TraceRow *row);
