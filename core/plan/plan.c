#include "plan/plan.h"

#include <float.h>
#include <math.h>

#include "util/sort.h"

/* Keeps log(1 - p) finite. */
#define MOST_PROBABLE (1 - 1e-12)

/* ---- What is wanted: one item for each range of each forecast, overlaps and all ---- */

static void want_entry(GArray *wanted, const Catalog *catalog, const App *app,
                       const Footprint *footprint, const Entry *entry, double probability,
                       double threshold)
{
    if (entry->range_count == 0 || catalog_file(catalog, entry->file)->missing_since_s != 0)
        return;
    for (guint i = 0; i < entry->range_count; i++) {
        const Range *range = &entry_ranges(footprint, entry)[i];
        PlanItem item = {entry->file,
                         entry->uid,
                         range->first_page,
                         range->end_page,
                         (float)MAX(probability * range->confidence, FLT_MIN),
                         range->order,
                         entry->flags,
                         app->id};
        if (range->confidence > threshold)
            g_array_append_val(wanted, item);
    }
}

static void want_app(GArray *wanted, const Catalog *catalog, const App *app,
                     const Forecast *forecast, double threshold)
{
    const Footprint *footprint = forecast_footprint(forecast, app);

    for (guint i = 0; i < footprint->entry_count; i++)
        want_entry(wanted, catalog, app, footprint, &footprint->entries[i],
                   forecast_app(forecast, app->id), threshold);
}

static void want_ranges(GArray *wanted, const Catalog *catalog, const GArray *ranges)
{
    const guint64 limit = G_MAXUINT32 * PAGE_BYTES;

    for (guint i = 0; i < ranges->len; i++) {
        const RangeForecast *range = &g_array_index(ranges, RangeForecast, i);
        const File *file = catalog_file(catalog, range->file);
        if (!file || !(range->probability > 0) || range->length == 0 || range->offset >= limit)
            continue;

        guint64 end = range->offset + MIN(range->length, limit - range->offset);
        PlanItem item = {
            .file = file->id,
            .uid = file->uid,
            .first_page = (guint32)(range->offset / PAGE_BYTES),
            .end_page = (guint32)((end + PAGE_BYTES - 1) / PAGE_BYTES),
            .probability = (float)CLAMP(range->probability, FLT_MIN, 1),
            .order = (guint16)((guint64)i * ORDER_LAST / ranges->len),
        };
        g_array_append_val(wanted, item);
    }
}

/* ---- Equation 4.16, for each stretch of pages over which the same items apply ---- */

static void push_item(GArray *items, PlanItem item)
{
    PlanItem *last = items->len ? &g_array_index(items, PlanItem, items->len - 1) : NULL;

    if (last && last->file == item.file && last->end_page == item.first_page &&
        last->probability == item.probability && last->order == item.order)
        last->end_page = item.end_page;
    else
        g_array_append_val(items, item);
}

/* Takes the edges of one file's items: each is keyed by its page, and an odd value marks an end. */
static void combine_file(GArray *items, const PlanItem *wanted, SortPair *edges, guint count)
{
    double log_not_needed = 0;
    guint open = 0;
    PlanItem lead = {0}; /* the likeliest since the last page that nobody wanted */

    sort_pairs(edges, count);
    for (guint i = 0; i < count; i++) {
        const PlanItem *item = &wanted[edges[i].value / 2];
        double log_unwanted = log1p(-MIN(item->probability, MOST_PROBABLE));
        if (edges[i].value % 2) {
            open--;
            log_not_needed = open ? log_not_needed - log_unwanted : 0;
        } else {
            if (open++ == 0 || item->probability > lead.probability || item->app == lead.app)
                lead = *item;
            log_not_needed += log_unwanted;
        }
        if (open == 0 || edges[i].key == edges[i + 1].key)
            continue;

        PlanItem stretch = lead;
        stretch.first_page = (guint32)edges[i].key;
        stretch.end_page = (guint32)edges[i + 1].key;
        stretch.probability = (float)MAX(-expm1(log_not_needed), FLT_MIN);
        push_item(items, stretch);
    }
}

/* One file at a time, since fresh memory for all the edges would cost more than the work. */
static void combine(GArray *items, const PlanItem *wanted, guint count)
{
    /* Each run of items that share a file: the file, and the index of the first. */
    g_autoptr(GArray) starts = g_array_new(FALSE, FALSE, sizeof(SortPair));
    g_autoptr(GArray) edges = g_array_new(FALSE, FALSE, sizeof(SortPair));

    for (guint i = 0; i < count; i++) {
        if (i == 0 || wanted[i].file != wanted[i - 1].file)
            g_array_append_vals(starts, &(SortPair){wanted[i].file, i}, 1);
    }
    SortPair *runs = (SortPair *)(void *)starts->data;
    sort_pairs(runs, starts->len);

    for (guint run = 0; run < starts->len; run++) {
        for (guint i = runs[run].value; i < count && wanted[i].file == runs[run].key; i++) {
            const SortPair ends[] = {{wanted[i].first_page, 2 * i},
                                     {wanted[i].end_page, 2 * i + 1}};
            g_array_append_vals(edges, ends, G_N_ELEMENTS(ends));
        }
        if (run + 1 < starts->len && runs[run + 1].key == runs[run].key)
            continue;
        combine_file(items, wanted, (SortPair *)(void *)edges->data, edges->len);
        g_array_set_size(edges, 0);
    }
}

/* ---- Algorithm 4.2 ---- */

/* Keeps the likeliest items that fit, the last of them cut short, and returns its probability. */
static float cut_at_budget(Plan *plan, guint64 budget_bytes)
{
    PlanItem *items = (PlanItem *)(void *)plan->items->data;
    guint count = plan->items->len;

    for (guint i = 0; i < count; i++)
        plan->bytes += item_bytes(&items[i]);
    if (plan->bytes <= budget_bytes)
        return 0;

    g_autofree SortPair *ranking = g_new(SortPair, count);
    for (guint i = 0; i < count; i++)
        ranking[i] = (SortPair){sort_key_descending(items[i].probability), i};
    sort_pairs(ranking, count);

    float least = INFINITY;
    plan->bytes = 0;
    for (guint i = 0; i < count; i++) {
        PlanItem *item = &items[ranking[i].value];
        guint64 pages = MIN(item_bytes(item), budget_bytes - plan->bytes) / PAGE_BYTES;
        item->end_page = item->first_page + (guint32)pages;
        plan->bytes += pages * PAGE_BYTES;
        least = pages ? item->probability : least;
    }

    guint kept = 0;
    for (guint i = 0; i < count; i++) {
        if (item_bytes(&items[i]) > 0)
            items[kept++] = items[i];
    }
    g_array_set_size(plan->items, kept);
    return least;
}

/* ---- Names ---- */

/* A name goes in ahead of its file's ranges, since it may be needed earlier than they are. */
Plan *plan_with_names(const Plan *bare, const Catalog *catalog, const Forecast *forecast,
                      double threshold)
{
    const GArray *ranges = bare->items;
    Plan *plan = g_memdup2(bare, sizeof *bare);

    if (forecast->apps->len == 0 || isinf(bare->least_probability)) {
        plan->items = g_array_ref(bare->items);
        return plan;
    }

    g_autofree guint *slots = g_new0(guint, catalog_file_limit(catalog));
    g_autoptr(GArray) names = g_array_new(FALSE, FALSE, sizeof(PlanItem));

    CATALOG_FOREACH_APP (catalog, app) {
        float probability = (float)forecast_app(forecast, app->id);
        if (!(probability > 0) || probability < bare->least_probability)
            continue;
        const Footprint *footprint = forecast_footprint(forecast, app);
        for (guint i = 0; i < footprint->entry_count; i++) {
            const Entry *entry = &footprint->entries[i];
            PlanItem name = {entry->file,  entry->uid,   0,      0, probability,
                             entry->order, entry->flags, app->id};
            if (entry->confidence <= threshold)
                continue;
            if (!slots[entry->file])
                slots[entry->file] = g_array_append_val(names, name)->len;
            PlanItem *held = &g_array_index(names, PlanItem, slots[entry->file] - 1);
            name.flags |= held->flags;
            *held = probability > held->probability ? name : *held;
            held->flags = name.flags;
        }
    }

    plan->items = g_array_sized_new(FALSE, FALSE, sizeof(PlanItem), ranges->len + names->len);
    for (guint file = 1, next = 0; file < catalog_file_limit(catalog); file++) {
        if (slots[file])
            g_array_append_val(plan->items, g_array_index(names, PlanItem, slots[file] - 1));
        for (; next < ranges->len && g_array_index(ranges, PlanItem, next).file == file; next++)
            g_array_append_val(plan->items, g_array_index(ranges, PlanItem, next));
    }
    return plan;
}

Plan *plan_new(const Catalog *catalog, const Forecast *forecast, const PlanLimits *limits)
{
    Plan *plan = g_new0(Plan, 1);
    g_autoptr(GArray) wanted = g_array_new(FALSE, FALSE, sizeof(PlanItem));

    for (guint id = 1; id < forecast->apps->len; id++) {
        if (forecast_app(forecast, id) > 0 && catalog_app(catalog, id))
            want_app(wanted, catalog, catalog_app(catalog, id), forecast, limits->confidence);
    }
    want_ranges(wanted, catalog, forecast->ranges);

    plan->items = g_array_new(FALSE, FALSE, sizeof(PlanItem));
    combine(plan->items, (const PlanItem *)(void *)wanted->data, wanted->len);
    float least = cut_at_budget(plan, limits->budget_bytes);
    plan->least_probability = limits->budget_bytes > 0 ? least : INFINITY;
    plan->spare_bytes = limits->budget_bytes - plan->bytes;
    return plan;
}

void plan_free(Plan *plan)
{
    g_array_unref(plan->items);
    g_free(plan);
}
