/* How much memory speculation may claim (thesis eq. 5.1), and what holds it lower. */
#pragma once

#include "config/config.h"

typedef struct {
    guint64 total_bytes, free_bytes, cached_bytes, available_bytes;
} Memory;

typedef struct {
    Memory machine;
    Memory cgroup;     /* all zeros if there is no limit */
    guint64 own_bytes; /* of the cache, what we fetched and nobody has used */
    double backoff;    /* 1, or less while what is fetched gets evicted unused */
} BudgetInput;

typedef struct {
    BudgetInput input;
    guint64 formula_bytes; /* eq. 5.1 for the machine */
    guint64 launch_bytes;  /* the most that is fetched for a launch in progress */
    guint64 bytes;
    const char *limited_by; /* "formula", "available", "cgroup" or "backoff" */
} Budget;

Budget budget_compute(const Config *config, const BudgetInput *input);

/* The next backoff, given the bytes that were just found evicted unused. */
double budget_next_backoff(const Budget *budget, guint64 wasted_bytes);
