/* What a cold launch would wait for, on the disks as they have been measured. What is loaded after
 * model.window is left out, since nobody waits for it. For the main thread. */
#pragma once

#include "policy/prefetcher.h"

typedef struct {
    double seeks_s, transfer_s;
} ColdCost;

ColdCost cold_cost_of_files(const Prefetcher *prefetcher, const Footprint *footprint);
/* The same for the part that ledger_claim() would take. */
ColdCost cold_cost_of_claim(const Prefetcher *prefetcher, const Footprint *footprint);
/* For its lookups and listings. */
double cold_cost_of_names_s(const Prefetcher *prefetcher, const Footprint *footprint);
