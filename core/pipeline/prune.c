/* Keeps the model bounded: it drops the apps that have faded, and what is past a limit. */
#include <string.h>

#include "appname.h"
#include "pipeline/private.h"
#include "util/log.h"
#include "util/sort.h"

/* An app started once is dropped after eight half-lives (thesis 5.8). */
#define FADED_WEIGHT (1.0 / 256)
/* A deleted program is kept for a day at the default half-life: its disk may only be unmounted. */
#define MISSING_HALFLIVES (1.0 / 7)
/* Files that only predictors know, and the memory of all footprints. */
#define MAX_TOLD_FILES 65536
#define MAX_FOOTPRINT_BYTES ((guint64)64 << 20)
/* The cycles between looks at things that change slowly. */
#define SLOW_CYCLES 16

static gboolean is_gone_since(const Catalog *catalog, const App *app, double time_s)
{
    g_auto(GStrv) paths = appname_key_files(app->name);

    for (guint i = 0; paths[i]; i++) {
        const File *file = catalog_find_file(catalog, paths[i]);
        if (file && file->missing_since_s != 0 && file->missing_since_s < time_s)
            return TRUE;
    }
    return FALSE;
}

static gboolean has_faded(const Pipeline *pipeline, const App *app)
{
    double now_s = pipeline->clock.model_s;
    double halflife_s = config_halflife_s(pipeline->config);

    if (app->processes > 0)
        return FALSE;
    if (is_gone_since(pipeline->catalog, app, now_s - MISSING_HALFLIVES * halflife_s))
        return TRUE;
    return app_weight(app, now_s, halflife_s) < FADED_WEIGHT && !app->is_always &&
           app->always_users->len == 0 && !app_list_matches(pipeline->config->always, app->name);
}

static guint64 memory_of(const Catalog *catalog, const App *app)
{
    guint64 bytes = app->seen_once->len * sizeof(guint32);

    for (int kind = 0; kind < LAUNCH_KIND_COUNT; kind++) {
        const Footprint *footprint = &app->footprints[kind];
        bytes += footprint->entry_count * sizeof(Entry) + footprint->range_count * sizeof(Range);
        for (guint i = 0; i < footprint->entry_count; i++) {
            const File *file = catalog_file(catalog, footprint->entries[i].file);
            bytes += (sizeof(File) + strlen(file->path)) / file->holders;
        }
    }
    return bytes;
}

static gpointer owner_of(const App *app)
{
    return GUINT_TO_POINTER(app->users->len ? g_array_index(app->users, uid_t, 0) : 0);
}

/* One user's apps, the least valuable first. */
typedef struct {
    guint64 cost;
    GQueue apps;
} Share;

static double value_of(const Pipeline *pipeline, const App *app)
{
    /* Running apps go after all others, and shared ones last of all. */
    return app_weight(app, pipeline->clock.model_s, config_halflife_s(pipeline->config)) +
           (app->processes > 0 ? 1e9 : 0) + (app->users->len > 1 || app->is_always ? 1e12 : 0);
}

static int compare_values(gconstpointer first, gconstpointer second, gpointer pipeline)
{
    double difference = value_of(pipeline, first) - value_of(pipeline, second);

    return (difference > 0) - (difference < 0);
}

static void share_free(gpointer share)
{
    g_queue_clear(&((Share *)share)->apps);
    g_free(share);
}

static Share *largest_share(GHashTable *shares)
{
    GHashTableIter iter;
    Share *largest = NULL;
    Share *share;

    g_hash_table_iter_init(&iter, shares);
    while (g_hash_table_iter_next(&iter, NULL, (gpointer *)&share))
        largest = !largest || share->cost > largest->cost ? share : largest;
    return largest;
}

/* Removes the least valuable apps of whoever takes the most room, so that nobody can push another
 * user's apps out. `costs` is by app id, or NULL to count apps. */
static void shed(Pipeline *pipeline, const guint64 *costs, guint64 total, guint64 limit)
{
    if (total <= limit)
        return;

    g_autoptr(GHashTable) shares = g_hash_table_new_full(NULL, NULL, NULL, share_free);
    GQueue ranking = G_QUEUE_INIT;
    CATALOG_FOREACH_APP (pipeline->catalog, app)
        g_queue_push_tail(&ranking, app);
    g_queue_sort(&ranking, compare_values, pipeline);
    for (App *app; (app = g_queue_pop_head(&ranking));) {
        Share *share = g_hash_table_lookup(shares, owner_of(app));
        if (!share)
            g_hash_table_insert(shares, owner_of(app), share = g_new0(Share, 1));
        share->cost += costs ? costs[app->id] : 1;
        g_queue_push_tail(&share->apps, app);
    }
    for (Share *share; total > limit && (share = largest_share(shares));) {
        App *victim = g_queue_pop_head(&share->apps);
        guint64 cost = costs ? costs[victim->id] : 1;
        share->cost -= cost;
        total -= cost;
        pipeline_remove_app(pipeline, victim);
    }
}

static void enforce_memory_bound(Pipeline *pipeline)
{
    g_autofree guint64 *costs = g_new0(guint64, catalog_app_limit(pipeline->catalog));
    guint64 total = 0;

    CATALOG_FOREACH_APP (pipeline->catalog, app)
        total += costs[app->id] = memory_of(pipeline->catalog, app);
    shed(pipeline, costs, total, MAX_FOOTPRINT_BYTES);
}

/* Files last told at or before the result are too many, and too old, to keep. */
static guint32 find_recent_cutoff(const Catalog *catalog)
{
    if (catalog_file_count(catalog) <= MAX_TOLD_FILES)
        return 0;

    g_autofree SortPair *told = g_new(SortPair, catalog_file_limit(catalog));
    guint count = 0;
    CATALOG_FOREACH_FILE (catalog, file) {
        if (file->recent && file->holders == 0)
            told[count++] = (SortPair){file->recent, file->id};
    }
    if (count <= MAX_TOLD_FILES)
        return 0;
    sort_pairs(told, count);
    return (guint32)told[count - MAX_TOLD_FILES * 3 / 4].key;
}

static void prune(Pipeline *pipeline)
{
    Catalog *catalog = pipeline->catalog;
    guint apps = catalog_app_count(catalog);
    gboolean slow_turn = pipeline->cycles % SLOW_CYCLES == 0;

    for (guint id = 1; slow_turn && id < catalog_app_limit(catalog); id++) {
        App *app = catalog_app(catalog, id);
        if (app && has_faded(pipeline, app)) {
            log_debug("%s has faded from the model", app->name);
            pipeline_remove_app(pipeline, app);
        }
    }
    shed(pipeline, NULL, catalog_app_count(catalog), (guint)pipeline->config->max_apps);
    if (slow_turn && pipeline->tidied != catalog_generation(catalog)) {
        enforce_memory_bound(pipeline);
        pipeline->tidied = catalog_generation(catalog);
    }

    gboolean removed = catalog_app_count(catalog) < apps;
    if (removed || (slow_turn && pipeline->tidied_changes != pipeline->changes) ||
        catalog_file_count(catalog) > pipeline->tidied_files + MAX_TOLD_FILES / 8) {
        removed |= pipeline_remove_files(pipeline, find_recent_cutoff(catalog));
        pipeline->tidied_changes = pipeline->changes;
        pipeline->tidied_files = catalog_file_count(catalog);
    }
    if (removed)
        pipeline_filter_sections(pipeline);
}

void pipeline_cycle(Pipeline *pipeline)
{
    prune(pipeline);

    struct preload_event event = pipeline_event(pipeline, PRELOAD_EVENT_CYCLE, NULL);
    pipeline_send(pipeline, &event, UID_UNKNOWN);
    pipeline->cycles++;
}
