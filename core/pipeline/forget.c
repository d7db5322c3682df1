/* Taking things out of the model: on request, when they have faded, and to keep it bounded. */
#include <math.h>
#include <string.h>

#include "appname.h"
#include "catalog/paths.h"
#include "hostfs.h"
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

static gboolean keep_record(void *catalog, const char *tag, const struct preload_value *values,
                            size_t count)
{
    return catalog_has_ids(catalog, values, count);
}

void pipeline_filter_sections(Pipeline *pipeline)
{
    GHashTableIter iter;
    gpointer section;

    g_hash_table_iter_init(&iter, pipeline->sections);
    while (g_hash_table_iter_next(&iter, NULL, &section))
        section_filter(section, keep_record, pipeline->catalog);
}

static void remove_app(Pipeline *pipeline, App *app)
{
    struct preload_event event = pipeline_event(pipeline, PRELOAD_EVENT_FORGET_APP, app);

    pipeline_send(pipeline, &event, UID_UNKNOWN);
    catalog_remove_app(pipeline->catalog, app);
}

/* Removes the files that nothing holds, unless predictors were told of them after `recent` by an
 * app that is still known. Returns whether predictors knew any of them. */
static gboolean remove_files(Pipeline *pipeline, guint32 recent)
{
    gboolean told = FALSE;

    for (guint id = 1; id < catalog_file_limit(pipeline->catalog); id++) {
        File *file = catalog_file(pipeline->catalog, id);
        if (!file)
            continue;
        gboolean orphan = file->opener && !catalog_app(pipeline->catalog, file->opener);
        file->opener = orphan ? 0 : file->opener;
        if (file->holders > 0 || (file->recent > recent && !orphan))
            continue;
        struct preload_event event = pipeline_event(pipeline, PRELOAD_EVENT_FORGET_FILE, NULL);
        event.file = id;
        pipeline_send(pipeline, &event, UID_UNKNOWN);
        told |= file->recent != 0;
        catalog_remove_file(pipeline->catalog, file);
    }
    return told;
}

/* Its files are marked as opened by it, so that predictors forget them too. */
static void erase_app(Pipeline *pipeline, App *app)
{
    for (int kind = 0; kind < LAUNCH_KIND_COUNT; kind++) {
        const Footprint *footprint = &app->footprints[kind];
        for (guint i = 0; i < footprint->entry_count; i++)
            catalog_file(pipeline->catalog, footprint->entries[i].file)->opener = app->id;
    }
    remove_app(pipeline, app);
}

void pipeline_drop_app(Pipeline *pipeline, App *app)
{
    preload_app_id id = app->id;

    remove_app(pipeline, app);
    for (guint i = 1; i < catalog_file_limit(pipeline->catalog); i++) {
        File *file = catalog_file(pipeline->catalog, i);
        if (file && file->opener == id)
            file->opener = 0;
    }
    pipeline_filter_sections(pipeline);
}

void pipeline_forget_app(Pipeline *pipeline, App *app)
{
    erase_app(pipeline, app);
    remove_files(pipeline, 0);
    pipeline_filter_sections(pipeline);
}

void pipeline_forget_all(Pipeline *pipeline)
{
    for (App *app; (app = catalog_next_app(pipeline->catalog, 0));)
        remove_app(pipeline, app);
    remove_files(pipeline, G_MAXUINT32);
    g_hash_table_remove_all(pipeline->sections);
    pipeline->changes++;
}

/* ---- What is one user's, or lies in one folder ---- */

typedef struct {
    const char *folder; /* or a file */
    uid_t uid;
    const App *app;
    const Footprint *footprint;
    GHashTable *erased; /* the set of File */
} Erasure;

static gboolean is_sole_user(const App *app, uid_t uid)
{
    return uid == EVERY_USER || (app->users->len == 1 && app_has_user(app, uid) && !app->is_always);
}

/* An entry has only its last user, so the others are taken to need all that is the app's own. */
static gboolean is_to_be_erased(const File *file, gconstpointer data)
{
    const Erasure *erasure = data;
    gboolean is_apps_own =
        !path_is_in_personal_folder(file->path) &&
        (path_is_installed(file->path) || path_is_beside(file->path, erasure->app->name));

    if (!hostfs_below(file->path, erasure->folder) ||
        (!is_sole_user(erasure->app, erasure->uid) &&
         (is_apps_own || footprint_find(erasure->footprint, file->id)->uid != erasure->uid)))
        return FALSE;
    g_hash_table_add(erasure->erased, (gpointer)file);
    return TRUE;
}

static void erase_entries(Catalog *catalog, App *app, Erasure *erasure)
{
    erasure->app = app;
    for (int kind = 0; kind < LAUNCH_KIND_COUNT; kind++) {
        erasure->footprint = &app->footprints[kind];
        footprint_remove_if(&app->footprints[kind], catalog, is_to_be_erased, erasure);
    }
}

/* Predictors that follow opens know of files that are in no footprint. */
static void erase_told_files(Pipeline *pipeline, Erasure *erasure, preload_app_id opener)
{
    for (guint id = 1; id < catalog_file_limit(pipeline->catalog); id++) {
        File *file = catalog_file(pipeline->catalog, id);
        if (file && file->recent && hostfs_below(file->path, erasure->folder) &&
            (erasure->uid == EVERY_USER || file->uid == erasure->uid) &&
            (!opener || file->opener == opener)) {
            file->recent = 0;
            g_hash_table_add(erasure->erased, file);
        }
    }
    remove_files(pipeline, 0);
    pipeline_filter_sections(pipeline);
    pipeline->changes++;
}

static void hand_to_other_user(App *app, uid_t uid)
{
    for (guint i = app->users->len; i-- > 0;) {
        if (g_array_index(app->users, uid_t, i) == uid)
            g_array_remove_index(app->users, i);
    }
    uid_t heir = app->users->len > 0 ? g_array_index(app->users, uid_t, 0) : UID_UNKNOWN;
    for (int kind = 0; kind < LAUNCH_KIND_COUNT; kind++) {
        for (guint i = 0; i < app->footprints[kind].entry_count; i++) {
            if (app->footprints[kind].entries[i].uid == uid)
                app->footprints[kind].entries[i].uid = heir;
        }
    }
}

void pipeline_forget_user(Pipeline *pipeline, App *app, uid_t uid)
{
    g_autoptr(GHashTable) erased = g_hash_table_new(NULL, NULL);
    Erasure erasure = {"/", uid, .erased = erased};

    if (is_sole_user(app, uid)) {
        pipeline_forget_app(pipeline, app);
        return;
    }
    erase_entries(pipeline->catalog, app, &erasure);
    hand_to_other_user(app, uid);
    erase_told_files(pipeline, &erasure, app->id);
    catalog_touch(pipeline->catalog);
}

guint pipeline_forget_path(Pipeline *pipeline, const char *path, uid_t uid, guint *apps)
{
    g_autoptr(GHashTable) erased = g_hash_table_new(NULL, NULL);
    Erasure erasure = {path, uid, .erased = erased};

    for (guint id = 1; id < catalog_app_limit(pipeline->catalog); id++) {
        App *app = catalog_app(pipeline->catalog, id);
        if (!app || (uid != EVERY_USER && !app_has_user(app, uid)))
            continue;
        erase_entries(pipeline->catalog, app, &erasure);
        if (hostfs_below(app->name, path)) {
            pipeline_forget_user(pipeline, app, uid);
            ++*apps;
        }
    }
    erase_told_files(pipeline, &erasure, 0);
    return g_hash_table_size(erased);
}

/* ---- What the configuration excludes ---- */

/* The apps that ran it as a helper have its files too. They learn again what they share with it. */
static void erase_as_helper(Catalog *catalog, const App *helper)
{
    const File *name = catalog_find_file(catalog, helper->name);

    CATALOG_FOREACH_APP (catalog, app) {
        for (int kind = 0; name && app != helper && kind < LAUNCH_KIND_COUNT; kind++) {
            Footprint *footprint = &app->footprints[kind];
            if (!footprint_find(footprint, name->id))
                continue;
            footprint_drop_helper(footprint, catalog, helper, NULL);
            footprint->launches = 0;
        }
    }
}

/* A last rule of "!/" says what to watch, and names nothing. It erases only when the rules change,
 * so that a state from elsewhere can be opened and looked at. */
static GStrv find_erasing_rules(char **rules, gboolean have_changed)
{
    GStrv erasing = g_strdupv(rules);
    guint count = g_strv_length(erasing);

    if (!have_changed && count > 0 && g_str_equal(erasing[count - 1], "!/"))
        g_clear_pointer(&erasing[count - 1], g_free);
    return erasing;
}

static guint32 hash_prefix_rules(const Config *config)
{
    g_autofree char *apps = g_strjoinv("\n", config->exeprefix);
    g_autofree char *files = g_strjoinv("\n", config->mapprefix);

    return (g_str_hash(apps) * 31 + g_str_hash(files)) | 1;
}

static gboolean is_excluded_file(const File *file, gconstpointer rules)
{
    return !prefix_accepts(rules, file->path);
}

/* Returns whether any were known. */
static gboolean release_excluded_files(Catalog *catalog, char *const *rules)
{
    gboolean found = FALSE;

    for (guint id = 1; id < catalog_file_limit(catalog); id++) {
        File *file = catalog_file(catalog, id);
        if (file && is_excluded_file(file, rules)) {
            file->recent = 0;
            found = TRUE;
        }
    }
    CATALOG_FOREACH_APP (catalog, app) {
        for (int kind = 0; found && kind < LAUNCH_KIND_COUNT; kind++)
            footprint_remove_if(&app->footprints[kind], catalog, is_excluded_file, rules);
    }
    return found;
}

gboolean pipeline_forget_excluded(Pipeline *pipeline)
{
    const Config *config = pipeline->config;
    Catalog *catalog = pipeline->catalog;
    guint32 rules = hash_prefix_rules(config);
    gboolean have_changed = pipeline->prefix_rules != 0 && pipeline->prefix_rules != rules;
    g_auto(GStrv) app_rules = find_erasing_rules(config->exeprefix, have_changed);
    g_auto(GStrv) file_rules = find_erasing_rules(config->mapprefix, have_changed);
    gboolean found = FALSE;

    pipeline->prefix_rules = rules;
    for (guint id = 1; id < catalog_app_limit(catalog); id++) {
        App *app = catalog_app(catalog, id);
        gboolean is_never = app && pipeline_refuses(pipeline, app->name, EVERY_USER);
        if (!app || (!is_never && prefix_accepts(app_rules, app->name)))
            continue;
        if (is_never)
            erase_as_helper(catalog, app);
        erase_app(pipeline, app);
        found = TRUE;
    }
    found |= release_excluded_files(catalog, file_rules);
    if (!found)
        return FALSE;
    remove_files(pipeline, 0);
    pipeline_filter_sections(pipeline);
    pipeline->changes++;
    return TRUE;
}

/* ---- Pruning ---- */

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
    double halflife_s = pipeline->config->halflife_h * 3600;

    if (app->processes > 0)
        return FALSE;
    if (is_gone_since(pipeline->catalog, app, now_s - MISSING_HALFLIVES * halflife_s))
        return TRUE;
    return app_weight(app, now_s, halflife_s) < FADED_WEIGHT && !app->is_always &&
           !app_list_matches(pipeline->config->always, app->name);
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
    return app_weight(app, pipeline->clock.model_s, pipeline->config->halflife_h * 3600) +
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
        remove_app(pipeline, victim);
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
    for (guint id = 1; id < catalog_file_limit(catalog); id++) {
        const File *file = catalog_file(catalog, id);
        if (file && file->recent && file->holders == 0)
            told[count++] = (SortPair){file->recent, id};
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
            remove_app(pipeline, app);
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
        removed |= remove_files(pipeline, find_recent_cutoff(catalog));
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
