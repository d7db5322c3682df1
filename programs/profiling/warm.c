#include "programs/profiling/warm.h"

#include <fcntl.h>
#include <linux/openat2.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "machine/memory.h"
#include "util/error.h"
#include "versions/survey.h"

/* Enough lookups and reads in flight for a cloud volume's queue. */
#define FULL_DEPTH 128
#define PROGRESS_MS 200
#define CHECK_FLAGS (JOB_CHECK_ONLY | JOB_READ_THROUGH)
#define FETCH_FLAGS (JOB_MAY_WAKE | JOB_ALL_NAMES | JOB_READ_THROUGH)

struct Warmer {
    char *root; /* "" for none */
    Config *config;
    Pipeline *pipeline;
    Filesystems *filesystems;
    Prefetcher *prefetcher;

    /* The last fetch. */
    Outcome outcome;
    GArray *blocks; /* receives Outcome.metadata; may be NULL */
    _Atomic guint64 done_bytes;
    guint64 all_bytes;
    WarmProgress progress;
    void *data;
};

Warmer *warmer_new(const char *root, gboolean uses_remote, GError **error)
{
    if (access("/proc/self/fd", F_OK) < 0) {
        fail(error, "/proc must be mounted");
        return NULL;
    }
    Prefetcher *prefetcher = prefetcher_new(error);
    if (!prefetcher)
        return NULL;

    g_autoptr(Warmer) warmer = g_new0(Warmer, 1);
    warmer->root = g_strdup(g_str_equal(root, "/") ? "" : root);
    warmer->config = config_new();
    warmer->config->remote_fs = uses_remote;
    config_set(warmer->config, "system.mapprefix", "", NULL);
    warmer->pipeline = pipeline_new(warmer->config);
    warmer->filesystems = filesystems_new(warmer->config->proc_root);
    warmer->prefetcher = prefetcher;
    if (!prefetcher_start(prefetcher, warmer->pipeline, warmer->filesystems, FALSE, error))
        return NULL;
    return g_steal_pointer(&warmer);
}

void warmer_free(Warmer *warmer)
{
    /* A read that hangs still uses all of it. */
    if (!executors_stop(warmer->prefetcher->executors))
        return;
    prefetcher_free(warmer->prefetcher);
    pipeline_free(warmer->pipeline);
    filesystems_free(warmer->filesystems);
    config_free(warmer->config);
    g_free(warmer->root);
    g_free(warmer);
}

/* Two profiles may be of the same app, so each gets a number for a name. */
void warmer_add(Warmer *warmer, const ProfileApp *from, gboolean ignores_sizes)
{
    Catalog *catalog = warmer->pipeline->catalog;
    g_autofree char *name = g_strdup_printf("%u", catalog_app_limit(catalog));
    App *app = catalog_add_app(catalog, name, 0);
    ProfileUse use = {warmer->root, warmer->config->mapprefix, geteuid(), ignores_sizes};

    profile_apply(from, app, catalog, &use);
}

/* ---- Fetching ---- */

static void keep_outcome(void *data, const Outcome *outcome)
{
    Warmer *warmer = data;

    warmer->outcome = *outcome;
    if (warmer->blocks && outcome->metadata)
        g_array_append_vals(warmer->blocks, outcome->metadata->data,
                            MIN(outcome->metadata->len, METADATA_MAX_RANGES));
}

static Plan *plan_all(const Warmer *warmer, guint flags)
{
    g_autoptr(Forecast) forecast = forecast_new();

    CATALOG_FOREACH_APP (warmer->pipeline->catalog, app)
        forecast_raise_app(forecast, app->id, 1);
    return prefetcher_plan(warmer->prefetcher, forecast, flags);
}

static void submit(Warmer *warmer, const Plan *plan, guint flags)
{
    FetchOptions options = {
        .flags = flags, .done = keep_outcome, .data = warmer, .done_bytes = &warmer->done_bytes};

    /* That has the app's metadata swept first. */
    if (catalog_app_count(warmer->pipeline->catalog) == 1 && !(flags & JOB_CHECK_ONLY))
        options.launch_of = catalog_next_app(warmer->pipeline->catalog, 0)->id;
    prefetcher_submit(warmer->prefetcher, plan, &options);
}

static Outcome fetch_and_wait(Warmer *warmer, guint flags)
{
    g_autoptr(Plan) plan = plan_all(warmer, flags);

    if (!(flags & JOB_CHECK_ONLY))
        warmer->all_bytes = plan->bytes;
    submit(warmer, plan, flags);
    warmer_await(warmer);
    return warmer->outcome;
}

/* ---- Files that are elsewhere ---- */

/* Where the path leads if its links are followed inside the root. NULL if nowhere else. */
static char *follow_links(const Warmer *warmer, const char *path)
{
    struct open_how how = {.flags = O_PATH | O_CLOEXEC, .resolve = RESOLVE_IN_ROOT};
    int root = open(*warmer->root ? warmer->root : "/", O_PATH | O_CLOEXEC);
    int found = (int)syscall(SYS_openat2, root, path + strlen(warmer->root), &how, sizeof how);
    g_autofree char *link = g_strdup_printf("/proc/self/fd/%d", found);
    g_autofree char *target = found >= 0 ? g_file_read_link(link, NULL) : NULL;

    if (found >= 0)
        close(found);
    if (root >= 0)
        close(root);
    return target && !g_str_equal(target, path) ? g_steal_pointer(&target) : NULL;
}

static Plan *list_missing_files(const Catalog *catalog)
{
    Plan *plan = g_new0(Plan, 1);

    plan->items = g_array_new(FALSE, FALSE, sizeof(PlanItem));
    for (guint id = 1; id < catalog_file_limit(catalog); id++) {
        PlanItem item = {id, geteuid(), .end_page = 1};
        if (catalog_file(catalog, id) && catalog_file(catalog, id)->missing_since_s != 0)
            g_array_append_val(plan->items, item);
    }
    return plan;
}

/* Returns whether any of the files that were not found has turned up under another path. */
static gboolean follow_moves(Warmer *warmer)
{
    Catalog *catalog = warmer->pipeline->catalog;
    g_autoptr(Survey) survey = survey_new(filesystems_mounts(warmer->filesystems), -1);
    g_autoptr(Plan) plan = list_missing_files(catalog);
    FetchOptions options = {.flags = JOB_MAY_WAKE,
                            .done = keep_outcome,
                            .data = warmer,
                            .task = survey_run,
                            .task_data = survey};

    /* The root counts as a program that is starting, for which no other version is sought. */
    survey->program = g_strdup(warmer->root);
    survey->is_starting = TRUE;
    survey->sole_user = geteuid();
    survey->files_since_s = LEARNED_ELSEWHERE_S;
    if (prefetcher_submit_task(warmer->prefetcher, plan, &options))
        warmer_await(warmer);

    for (guint i = 0; i < plan->items->len; i++) {
        const File *file = catalog_file(catalog, g_array_index(plan->items, PlanItem, i).file);
        char *target = follow_links(warmer, file->path);
        if (target)
            g_hash_table_insert(survey->paths, g_strdup(file->path), target);
    }
    if (g_hash_table_size(survey->paths) == 0)
        return FALSE;
    CATALOG_FOREACH_APP (catalog, app)
        app_move_files(app, app, catalog,
                       &(AppUpdate){app->name, survey->paths, .resized = survey->resized});
    return TRUE;
}

/* ---- The three uses ---- */

static gboolean report_progress(gpointer data)
{
    Warmer *warmer = data;

    warmer->progress(warmer->data, MIN(warmer->done_bytes, warmer->all_bytes), warmer->all_bytes);
    return G_SOURCE_CONTINUE;
}

/* More than this would only push out what was fetched first. */
static guint64 find_room(const Config *config)
{
    Memory machine = memory_read_machine(config->proc_root);

    if (machine.total_bytes == 0)
        return G_MAXINT64;
    Memory cgroup = memory_read_cgroup(config->proc_root, config->sys_root, machine.total_bytes);
    if (cgroup.total_bytes == 0)
        return machine.available_bytes;
    return MIN(machine.available_bytes, cgroup.available_bytes);
}

static guint count_files(const Plan *plan)
{
    guint count = 0;

    for (guint first = 0; first < plan->items->len; first = plan_file_end(plan, first))
        count++;
    return count;
}

Warmth warmer_fetch_all(Warmer *warmer, WarmProgress progress, void *data)
{
    Warmth warmth = {.room_bytes = find_room(warmer->config)};
    g_autoptr(Plan) whole = plan_all(warmer, JOB_CHECK_ONLY);
    guint source = g_timeout_add(PROGRESS_MS, report_progress, warmer);

    warmer->progress = progress;
    warmer->data = data;
    warmer->config->fetch.depth = FULL_DEPTH;
    warmer->config->fetch.phases = 1;
    warmer->prefetcher->budget.launch_bytes = warmth.room_bytes;
    warmth.fetched_bytes = fetch_and_wait(warmer, FETCH_FLAGS).fetched_bytes;
    gboolean has_moved = follow_moves(warmer);

    /* The kernel may drop a few pages at any time, so what is gone already is fetched once more. */
    Outcome check = fetch_and_wait(warmer, CHECK_FLAGS);
    if (has_moved || (check.missing_bytes > 0 && whole->bytes <= warmth.room_bytes)) {
        warmth.fetched_bytes += fetch_and_wait(warmer, FETCH_FLAGS).fetched_bytes;
        check = fetch_and_wait(warmer, CHECK_FLAGS);
    }
    g_source_remove(source);

    warmth.files = check.files;
    warmth.absent_files = count_files(whole) - MIN(count_files(whole), check.files);
    warmth.bytes = check.wanted_bytes;
    warmth.uncached_bytes =
        MAX(check.missing_bytes, warmth.bytes - MIN(warmth.bytes, warmth.room_bytes));
    return warmth;
}

void warmer_begin_launch(Warmer *warmer, guint64 most_bytes)
{
    warmer->prefetcher->budget.launch_bytes = most_bytes;

    g_autoptr(Plan) plan = plan_all(warmer, 0);
    submit(warmer, plan, JOB_MAY_WAKE | JOB_ALL_NAMES | JOB_UNMARKED);
}

void warmer_await(Warmer *warmer)
{
    while (executors_pending(warmer->prefetcher->executors) > 0)
        g_main_context_iteration(NULL, TRUE);
}

void warmer_find_blocks(Warmer *warmer, ProfileApp *app)
{
    warmer_add(warmer, app, TRUE);
    warmer->blocks = app->blocks;
    fetch_and_wait(warmer, JOB_CHECK_ONLY | JOB_FIND_METADATA);
    warmer->blocks = NULL;
    if (*warmer->root)
        profile_move_blocks(app->blocks, warmer->root, "/");
}
