/* How much memory speculation may claim (thesis eq. 5.1), and what keeps it lower. This is
 * arithmetic alone. */
#pragma once

#include "config/config.h"

typedef struct {
    guint64 total_bytes, free_bytes, cached_bytes, available_bytes;
    /* Of the cache, what the kernel has not seen in use since it was read or last looked at. */
    guint64 inactive_bytes;
    gboolean hides_inactive; /* as a container's made-up meminfo may */
    /* A cgroup's own share of ReclaimCounters.refaulted and .activated. */
    guint64 refaulted_pages, activated_pages;
} Memory;

typedef struct {
    Memory machine;
    Memory cgroup;      /* all zeros if there is no limit */
    guint64 own_bytes;  /* of the cache, what we fetched and nobody has used */
    guint64 held_bytes; /* of the cache, what we hold */
    /* These two are the governor's. */
    guint64 limit_bytes;   /* what a working set leaves us */
    guint64 lasting_bytes; /* of what is available, how much has been so all along of late */
} BudgetInput;

/* The two quantities of the formula that depend on which one is used. */
typedef struct {
    guint64 free_bytes, cached_bytes;
} BudgetTerms;

typedef struct {
    BudgetInput input;
    BudgetTerms terms;      /* for the machine */
    guint64 formula_bytes;  /* likewise */
    guint64 launch_bytes;   /* the most that is fetched for a launch in progress */
    guint64 plan_bytes;     /* the size of the plan */
    guint64 hold_bytes;     /* how much of the plan is held, where it is cached */
    guint64 bytes;          /* how much of the plan is fetched */
    double backoff;         /* the share of the budget that the governor's two limits leave */
    const char *limited_by; /* "formula", "available", "cgroup", "budget" or "backoff" */
} Budget;

Budget budget_compute(const Config *config, const BudgetInput *input);

/* The cgroup's memory if it has less room than the machine, or else the machine's. */
const Memory *memory_scarcest(const Memory *machine, const Memory *cgroup);

/* Whether so little is free that new pages will evict old ones. */
gboolean memory_is_tight(const Memory *memory);
