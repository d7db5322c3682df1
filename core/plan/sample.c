#include "plan/plan.h"

#define STRIDE 16
#define FEWEST_FILES 16
#define MOST_FILES 64
#define LARGE_BYTES ((guint64)1 << 20)

/* The items of one file. */
typedef struct {
    guint first, count;
    preload_app_id app;
    guint place; /* among its app's files */
    guint64 bytes;
} Group;

/* The plan may be older than the catalog. `counts` receives each app's number of files. */
static GArray *group_by_file(const Plan *plan, const Catalog *catalog, guint *counts)
{
    const PlanItem *items = (const PlanItem *)(void *)plan->items->data;
    GArray *groups = g_array_new(FALSE, FALSE, sizeof(Group));

    for (guint i = 0; i < plan->items->len;) {
        const PlanItem *lead = &items[i];
        if (item_bytes(lead) == 0 || !catalog_file(catalog, lead->file)) {
            i++;
            continue;
        }
        Group group = {.first = i, .app = lead->app, .place = counts[lead->app]++};
        for (; i < plan->items->len && items[i].file == lead->file; i++, group.count++)
            group.bytes += item_bytes(&items[i]);
        g_array_append_val(groups, group);
    }
    return groups;
}

Plan *plan_sample(const Plan *plan, const Catalog *catalog, guint turn)
{
    g_autofree guint *counts = g_new0(guint, catalog_app_limit(catalog));
    g_autoptr(GArray) groups = group_by_file(plan, catalog, counts);
    guint stride = MAX(CLAMP(groups->len / FEWEST_FILES, 1, STRIDE), groups->len / MOST_FILES);
    Plan *sample = g_new0(Plan, 1);

    sample->items = g_array_new(FALSE, FALSE, sizeof(PlanItem));
    for (guint i = 0; i < groups->len; i++) {
        const Group *group = &g_array_index(groups, Group, i);
        guint period = MIN(stride, counts[group->app]);
        if (group->bytes < LARGE_BYTES && group->place % period != turn % period)
            continue;
        g_array_append_vals(sample->items, &g_array_index(plan->items, PlanItem, group->first),
                            group->count);
        sample->bytes += group->bytes;
    }
    return sample;
}
