#include "plan/budget.h"

/* What is available also holds the running programs' own files, so never claim all of it. */
#define AVAILABLE_SHARE 0.75
/* Memory is tight when less than this share is free. */
#define TIGHT_SHARE 0.1
/* Backing off halves the budget; recovery from the floor takes 42 cycles. */
#define MIN_BACKOFF (1.0 / 64)
#define RECOVERY 1.105

static guint64 formula(const Config *config, const Memory *memory, guint64 own_bytes)
{
    double others_cache = (double)(memory->cached_bytes - MIN(own_bytes, memory->cached_bytes));
    double from_free = (double)memory->total_bytes * config->memtotal_percent +
                       (double)memory->free_bytes * config->memfree_percent;
    double bytes = (MAX(from_free, 0) + others_cache * config->memcached_percent) / 100;

    return (guint64)MAX(bytes, 0);
}

static guint64 ceiling(const Memory *memory)
{
    return (guint64)((double)memory->available_bytes * AVAILABLE_SHARE);
}

static void lower(Budget *budget, guint64 bytes, const char *cause)
{
    if (bytes < budget->bytes) {
        budget->bytes = bytes;
        budget->limited_by = cause;
    }
}

Budget budget_compute(const Config *config, const BudgetInput *input)
{
    Budget budget = {.input = *input, .limited_by = "formula"};

    budget.bytes = budget.formula_bytes = formula(config, &input->machine, input->own_bytes);
    budget.launch_bytes = ceiling(&input->machine);
    lower(&budget, budget.launch_bytes, "available");
    if (input->cgroup.total_bytes > 0) {
        budget.launch_bytes = MIN(budget.launch_bytes, ceiling(&input->cgroup));
        lower(&budget, MIN(formula(config, &input->cgroup, input->own_bytes), budget.launch_bytes),
              "cgroup");
    }
    lower(&budget, (guint64)((double)budget.bytes * input->backoff), "backoff");
    return budget;
}

static gboolean is_tight(const Memory *memory)
{
    return (double)memory->free_bytes < TIGHT_SHARE * (double)memory->total_bytes;
}

double budget_next_backoff(const Budget *budget, guint64 wasted_bytes)
{
    const BudgetInput *input = &budget->input;
    /* A trickle of evictions is normal on a full cache. */
    gboolean thrashing = wasted_bytes > (input->own_bytes + wasted_bytes) / 10;

    if (thrashing && (is_tight(&input->machine) || is_tight(&input->cgroup)))
        return MAX(input->backoff / 2, MIN_BACKOFF);
    return MIN(input->backoff * RECOVERY, 1);
}
