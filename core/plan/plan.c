#include "plan/plan.h"

#include <float.h>
#include <math.h>

#include "catalog/appimage.h"
#include "catalog/choices.h"
#include "util/sort.h"

/* Keeps log(1 - p) finite. */
#define MOST_PROBABLE (1 - 1e-12)
/* Changing the plan costs reads, and forecasts swing from cycle to cycle. So a file that is in it
 * counts this many times its value. */
#define STAYING_FACTOR 3
/* This puts a range behind all that likely apps usually need, and ahead of what nobody waits for.
 */
#define SPARE_SCALE 1e-9

/* ---- What is wanted: one item for each range of each forecast, overlaps and all ---- */

static void want_entry(GArray *wanted, const Catalog *catalog, const App *app,
                       const Footprint *footprint, const Entry *entry, double probability,
                       double threshold)
{
    const File *file = catalog_file(catalog, entry->file);

    if (entry->range_count == 0 || file->missing_since_s != 0 || appimage_inner_path(file->path))
        return;
    for (guint i = 0; i < entry->range_count; i++) {
        const Range *range = &entry_ranges(footprint, entry)[i];
        PlanItem item = {entry->file,
                         entry->uid,
                         range->first_page,
                         range->end_page,
                         (float)MAX(probability * range->confidence, FLT_MIN),
                         0,
                         range->order,
                         entry->flags,
                         app->id};
        if (range->confidence > threshold)
            g_array_append_val(wanted, item);
    }
}

static void want_footprint(GArray *wanted, const Catalog *catalog, const App *app,
                           const Footprint *footprint, double probability, double threshold)
{
    for (guint i = 0; i < footprint->entry_count; i++)
        want_entry(wanted, catalog, app, footprint, &footprint->entries[i], probability, threshold);
}

static void want_choices(GArray *wanted, const Catalog *catalog, const App *app,
                         const Footprint *footprint, double probability, double threshold)
{
    for (guint i = 0; i < footprint->entry_count; i++) {
        const Entry *entry = &footprint->entries[i];
        if (entry_is_optional(entry, threshold) && history_has_returned(entry->history))
            want_entry(wanted, catalog, app, footprint, entry, probability,
                       choice_threshold(entry, threshold));
    }
}

gboolean plan_expects_handover(const App *app)
{
    return app->processes > 0 && app->footprints[LAUNCH_HANDOVER].entry_count > 0;
}

/* The choices that recur, and for an open app what it loads when it is started again. */
static void want_spare(GArray *wanted, const Catalog *catalog, const App *app, double probability,
                       double threshold)
{
    const Footprint *handover = &app->footprints[LAUNCH_HANDOVER];

    want_choices(wanted, catalog, app, &app->footprint, probability, threshold);
    if (!plan_expects_handover(app))
        return;
    want_footprint(wanted, catalog, app, handover, probability, threshold);
    want_choices(wanted, catalog, app, handover, probability, threshold);
}

static void want_app(GArray *wanted, const Catalog *catalog, const App *app,
                     const Forecast *forecast, double threshold)
{
    const Footprint *footprint = forecast_footprint(forecast, app);

    want_footprint(wanted, catalog, app, footprint, forecast_app(forecast, app->id), threshold);
    /* A hand-over wakes the running copy, which may have lost its pages while it was idle. */
    if (footprint == &app->footprints[LAUNCH_HANDOVER])
        want_footprint(wanted, catalog, app, app_next_footprint(app),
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

/* ---- Value ---- */

guint plan_file_end(const Plan *plan, guint first)
{
    const PlanItem *items = (const PlanItem *)(void *)plan->items->data;
    guint end = first + 1;

    while (end < plan->items->len && items[end].file == items[first].file)
        end++;
    return end;
}

/* Takes the items of one file. Those that one seek reaches share its cost. */
static void value_file(PlanItem *items, guint count, const DiskSpeed *disk, double factor)
{
    for (guint first = 0, end = 0; first < count; first = end) {
        guint64 bytes = item_bytes(&items[end++]);
        while (end < count &&
               (items[end].first_page - items[end - 1].end_page) * PAGE_BYTES <= COST_RUN_GAP_BYTES)
            bytes += item_bytes(&items[end++]);

        double seconds_per_gib = cost_at_exec_seconds(disk, 1, bytes) / (double)bytes * 0x1p30;
        for (guint i = first; i < end; i++)
            items[i].value = (float)(items[i].probability * seconds_per_gib * factor);
    }
}

static void value_items(Plan *plan, const Catalog *catalog, const PlanLimits *limits)
{
    PlanItem *items = (PlanItem *)(void *)plan->items->data;
    const GArray *old = limits->previous ? limits->previous->items : NULL;
    guint next_old = 0;

    for (guint i = 0; !limits->speed_of && i < plan->items->len; i++)
        items[i].value = items[i].probability;
    for (guint first = 0, end; limits->speed_of && first < plan->items->len; first = end) {
        preload_file_id file = items[first].file;
        DiskSpeed disk = limits->speed_of(limits->data, catalog_file(catalog, file));
        double factor = 1;

        for (; old && next_old < old->len && g_array_index(old, PlanItem, next_old).file <= file;
             next_old++) {
            if (g_array_index(old, PlanItem, next_old).file == file)
                factor = STAYING_FACTOR;
        }
        end = plan_file_end(plan, first);
        value_file(items + first, end - first, &disk, factor);
    }
}

/* ---- Algorithm 4.2 ---- */

/* Keeps the most valuable items that fit, the last of them cut short. */
static void cut_at_budget(Plan *plan, guint64 budget_bytes)
{
    PlanItem *items = (PlanItem *)(void *)plan->items->data;
    guint count = plan->items->len;
    g_autofree SortPair *ranking = g_new(SortPair, count);

    for (guint i = 0; i < count; i++)
        ranking[i] = (SortPair){sort_key_descending(items[i].value), i};
    sort_pairs(ranking, count);

    plan->is_cut = TRUE;
    plan->bytes = 0;
    for (guint i = 0; i < count; i++) {
        PlanItem *item = &items[ranking[i].value];
        guint64 pages = MIN(item_bytes(item), budget_bytes - plan->bytes) / PAGE_BYTES;
        if (pages * PAGE_BYTES < item_bytes(item) &&
            (!plan->cut.file ||
             (item->file == plan->cut.file && item->end_page > plan->cut.end_page)))
            plan->cut = *item;
        item->end_page = item->first_page + (guint32)pages;
        plan->bytes += pages * PAGE_BYTES;
    }

    guint kept = 0;
    for (guint i = 0; i < count; i++) {
        if (item_bytes(&items[i]) > 0)
            items[kept++] = items[i];
    }
    g_array_set_size(plan->items, kept);
}

Plan *plan_best_part(const Plan *plan, guint64 budget_bytes)
{
    Plan *part = g_memdup2(plan, sizeof *plan);

    if (plan->bytes <= budget_bytes) {
        g_array_ref(part->items);
    } else {
        part->items = g_array_copy(plan->items);
        cut_at_budget(part, budget_bytes);
    }
    part->spare_bytes = budget_bytes - part->bytes;
    return part;
}

Plan *plan_filter(const Plan *plan, gboolean (*keeps)(void *data, preload_file_id file), void *data)
{
    const PlanItem *items = (const PlanItem *)(void *)plan->items->data;
    Plan *part = g_new0(Plan, 1);

    part->items = g_array_new(FALSE, FALSE, sizeof(PlanItem));
    for (guint first = 0, end; first < plan->items->len; first = end) {
        end = plan_file_end(plan, first);
        if (!keeps(data, items[first].file))
            continue;
        g_array_append_vals(part->items, items + first, end - first);
        for (guint i = first; i < end; i++)
            part->bytes += item_bytes(&items[i]);
    }
    part->is_cut = plan->is_cut || part->items->len < plan->items->len;
    return part;
}

static gboolean is_in_set(void *set, preload_file_id file)
{
    return g_hash_table_contains(set, GUINT_TO_POINTER(file));
}

guint plan_count_files(const Plan *plan)
{
    guint count = 0;

    for (guint first = 0; first < plan->items->len; first = plan_file_end(plan, first))
        count++;
    return count;
}

Plan *plan_best_files(const Plan *plan, guint most_files)
{
    if (plan_count_files(plan) <= most_files)
        return plan_best_part(plan, plan->bytes);

    const PlanItem *items = (const PlanItem *)(void *)plan->items->data;
    g_autoptr(GArray) ranking = g_array_new(FALSE, FALSE, sizeof(SortPair));
    g_autoptr(GHashTable) best = g_hash_table_new(NULL, NULL);

    for (guint first = 0, end; first < plan->items->len; first = end) {
        float worth = 0;
        end = plan_file_end(plan, first);
        for (guint i = first; i < end; i++)
            worth += items[i].value * (float)item_bytes(&items[i]);
        g_array_append_vals(ranking, &(SortPair){sort_key_descending(worth), items[first].file}, 1);
    }
    sort_pairs((SortPair *)(void *)ranking->data, ranking->len);
    for (guint i = 0; i < most_files; i++)
        g_hash_table_add(best, GUINT_TO_POINTER(g_array_index(ranking, SortPair, i).value));
    return plan_filter(plan, is_in_set, best);
}

/* ---- Names ---- */

/* `slots` has, for each file, its place in `names` plus one. */
static void add_names(GArray *names, guint *slots, const App *app, const Forecast *forecast,
                      double threshold)
{
    const Footprint *footprint = forecast_footprint(forecast, app);
    float probability = (float)forecast_app(forecast, app->id);

    for (guint i = 0; i < footprint->entry_count; i++) {
        const Entry *entry = &footprint->entries[i];
        PlanItem name = {.file = entry->file,
                         .uid = entry->uid,
                         .probability = probability,
                         .order = entry->order,
                         .app = app->id};
        if (entry->confidence <= threshold)
            continue;
        if (!slots[entry->file])
            slots[entry->file] = g_array_append_val(names, name)->len;
        g_array_index(names, PlanItem, slots[entry->file] - 1).flags |= entry->flags;
    }
}

/* A name goes in ahead of its file's ranges, since it may be needed earlier than they are. */
Plan *plan_with_names(const Plan *bare, const Catalog *catalog, const Forecast *forecast,
                      double threshold, guint64 max_names)
{
    const GArray *ranges = bare->items;
    Plan *plan = g_memdup2(bare, sizeof *bare);

    if (forecast->apps->len == 0 || max_names == 0) {
        g_array_ref(plan->items);
        return plan;
    }

    g_autofree guint *slots = g_new0(guint, catalog_file_limit(catalog));
    g_autoptr(GArray) names = g_array_new(FALSE, FALSE, sizeof(PlanItem));
    g_autofree SortPair *ranking = g_new(SortPair, forecast->apps->len);
    guint count = 0;

    for (guint id = 1; id < forecast->apps->len; id++) {
        if (forecast_app(forecast, id) > 0 && catalog_app(catalog, id))
            ranking[count++] =
                (SortPair){sort_key_descending((float)forecast_app(forecast, id)), id};
    }
    sort_pairs(ranking, count);
    for (guint i = 0; i < count && names->len < max_names; i++)
        add_names(names, slots, catalog_app(catalog, ranking[i].value), forecast, threshold);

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
        const App *app = forecast_app(forecast, id) > 0 ? catalog_app(catalog, id) : NULL;
        if (app)
            want_app(wanted, catalog, app, forecast, limits->confidence);
        if (app && limits->with_spare)
            want_spare(wanted, catalog, app, forecast_app(forecast, id) * SPARE_SCALE,
                       limits->confidence);
    }
    want_ranges(wanted, catalog, forecast->ranges);

    plan->items = g_array_new(FALSE, FALSE, sizeof(PlanItem));
    combine(plan->items, (const PlanItem *)(void *)wanted->data, wanted->len);
    value_items(plan, catalog, limits);
    for (guint i = 0; i < plan->items->len; i++)
        plan->bytes += item_bytes(&g_array_index(plan->items, PlanItem, i));
    if (plan->bytes > limits->budget_bytes)
        cut_at_budget(plan, limits->budget_bytes);
    plan->spare_bytes = limits->budget_bytes - plan->bytes;
    return plan;
}

void plan_free(Plan *plan)
{
    g_array_unref(plan->items);
    g_free(plan);
}
