#include "memory/budget.h"

/* What is available also holds the running programs' own files, so never claim all of it. */
#define AVAILABLE_SHARE 0.75
#define TIGHT_SHARE 0.1

/* What a stream leaves behind is as good as free, and what we hold is ours to fill anew. */
static BudgetTerms find_terms(const Config *config, const Memory *memory, const BudgetInput *input)
{
    guint64 not_in_use_bytes = memory->inactive_bytes + input->held_bytes;

    if (config_formula(config) == FORMULA_THESIS || memory->hides_inactive)
        return (BudgetTerms){memory->free_bytes,
                             memory->cached_bytes - MIN(input->own_bytes, memory->cached_bytes)};
    not_in_use_bytes = MIN(not_in_use_bytes, memory->cached_bytes);
    return (BudgetTerms){memory->free_bytes + not_in_use_bytes,
                         memory->cached_bytes - not_in_use_bytes};
}

static guint64 formula(const Config *config, const Memory *memory, const BudgetInput *input)
{
    BudgetTerms terms = find_terms(config, memory, input);
    double from_free = (double)memory->total_bytes * config->memtotal_percent +
                       (double)terms.free_bytes * config->memfree_percent;
    double bytes =
        (MAX(from_free, 0) + (double)terms.cached_bytes * config->memcached_percent) / 100;

    return (guint64)MAX(bytes, 0);
}

static guint64 ceiling(guint64 available_bytes)
{
    return (guint64)((double)available_bytes * AVAILABLE_SHARE);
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

    budget.terms = find_terms(config, &input->machine, input);
    budget.bytes = budget.formula_bytes = formula(config, &input->machine, input);
    budget.launch_bytes = ceiling(input->machine.available_bytes);
    lower(&budget, budget.launch_bytes, "available");
    if (input->cgroup.total_bytes > 0) {
        budget.launch_bytes = MIN(budget.launch_bytes, ceiling(input->cgroup.available_bytes));
        lower(&budget, MIN(formula(config, &input->cgroup, input), budget.launch_bytes), "cgroup");
    }
    lower(&budget, config->budget_bytes, "budget");

    guint64 whole_bytes = budget.bytes;
    lower(&budget, input->limit_bytes, "backoff");
    budget.plan_bytes = budget.bytes;
    budget.hold_bytes = MIN(budget.bytes, config->hold_bytes);
    lower(&budget, ceiling(input->lasting_bytes), "backoff");
    budget.backoff = whole_bytes > 0 ? (double)budget.bytes / (double)whole_bytes : 1;
    return budget;
}

const Memory *memory_scarcest(const Memory *machine, const Memory *cgroup)
{
    if (cgroup->total_bytes > 0 && cgroup->available_bytes < machine->available_bytes)
        return cgroup;
    return machine;
}

gboolean memory_is_tight(const Memory *memory)
{
    return (double)memory->free_bytes < TIGHT_SHARE * (double)memory->total_bytes;
}
